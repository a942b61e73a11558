"""Choose studies and trials in the database, so that the time does not grow with all the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Select, false, func, or_, select, true

from studies.conditions import Column, choose, conditions
from studies.errors import StoreError
from studies.owner import true_status
from studies.records import Status
from studies.schema import studies, trials

MAX_ROWS = 2**31 - 1


def paged(query: Select[Any], limit: int | None, offset: int) -> Select[Any]:
    if not all(0 <= number <= MAX_ROWS for number in (limit or 0, offset)):
        raise StoreError(f"a number of rows must be from 0 to {MAX_ROWS:,}.")
    return query.limit(limit).offset(offset or None)


@dataclass(frozen=True)
class StudyFilter:
    """`where` holds conditions on constants. With any, or with `points`, sweeps' points are listed too."""

    problem: str | None = None
    controller: str | None = None
    status: str | None = None
    where: Sequence[str] = ()
    search: str | None = None  # in the name, the problem or the controller
    points: bool = False

    def tests(self, connection: Connection) -> list[Column]:
        c = studies.c
        if self.status is not None and self.status not in list(Status):
            raise StoreError(f"{self.status[:60]!r} is not a status. Choose from: {', '.join(Status)}.")
        if not all(text.isprintable() for text in (self.problem, self.controller, self.search) if text):
            return [false()]
        found = conditions(self.where, lambda name: c.constants[name].as_float())
        found += [
            column == value
            for column, value in ((c.problem_name, self.problem), (c.controller, self.controller))
            if value
        ]
        if self.status:
            found.append(true_status(connection) == self.status)
        if self.search:
            found.append(
                or_(
                    *(
                        one.icontains(self.search, autoescape=True)
                        for one in (c.name, c.problem_name, c.controller)
                    )
                )
            )
        return found + [c.parent_id.is_(None)] * (not self.points and not self.where)


@dataclass(frozen=True)
class TrialFilter:
    """`sort` is a column, with a minus before it for the largest first. By cost, feasible trials lead."""

    where: Sequence[str] = ()
    feasible: bool = False
    sort: str = "number"
    limit: int | None = None
    offset: int = 0
    numbers: Sequence[int] | None = None


def _own_names(gains: Mapping[str, Any], metrics: Mapping[str, Any]) -> dict[str, Column]:
    """A gain or metric that has a fixed column's name gets a prefix."""
    columns: dict[str, Column] = {"number": trials.c.number, "stage": trials.c.stage}
    later = {"cost": trials.c.cost, "feasible": trials.c.feasible, "stable": trials.c.stable}
    for prefix, source, names in (("gain", trials.c.gains, gains), ("metric", trials.c.metrics, metrics)):
        for name in names:
            taken = name in columns or name in later or name in ("study", "error")
            if name != "cost" or prefix == "gain":
                columns[f"{prefix}_{name}" if taken else name] = source[name].as_float()
        columns |= later
    return columns


def trial_rows(
    connection: Connection, study_id: int, wanted: TrialFilter
) -> tuple[int, list[dict[str, Any]]]:
    """How many trials match, and the page of them. A sweep's trials are those of its points."""
    c = trials.c
    own = connection.execute(
        select(studies.c.kind, studies.c.trial_count).where(studies.c.id == study_id)
    ).one()
    sweep = own.kind == "sweep"
    mine = (
        c.study_id.in_(select(studies.c.id).where(studies.c.parent_id == study_id))
        if sweep
        else c.study_id == study_id
    )
    first = select(c.gains, c.metrics).where(mine).limit(1)
    sample = connection.execute(first.where(c.error.is_(None))).first() or connection.execute(first).first()
    if sample is None:
        return 0, []
    columns = _own_names(*sample)
    gain_names, metric_columns = (
        list(columns)[2 : 2 + len(sample.gains)],
        list(columns)[5 + len(sample.gains) :],
    )
    if sweep:
        point = select(studies.c.constants).where(studies.c.parent_id == study_id).limit(1)
        columns = {
            k: studies.c.constants[k].as_float() for k in connection.execute(point).scalar_one()
        } | columns
    joined = trials.join(studies)
    tests = (
        conditions(wanted.where, lambda name: choose(name, columns))
        + [c.feasible == true()] * wanted.feasible
    )
    if wanted.numbers is not None:
        tests.append(c.number.in_(wanted.numbers))
    total = (
        connection.execute(
            select(func.count()).select_from(joined if sweep else trials).where(mine, *tests)
        ).scalar_one()
        if tests
        else own.trial_count
    )
    key = choose(wanted.sort.removeprefix("-"), columns)
    order: list[Column] = [key.desc() if wanted.sort.startswith("-") else key.asc()]
    if key is c.number:
        order = [c.study_id] * sweep + order
    elif wanted.sort == "cost" and wanted.feasible:
        order += [c.study_id] * sweep + [c.number]
    else:
        order = [*[c.feasible.desc()] * (wanted.sort == "cost"), order[0].nulls_last(), c.study_id, c.number]
    query = select(
        studies.c.name, c.number, c.stage, c.gains, c.cost, c.feasible, c.stable, c.metrics, c.error
    )
    query = query.select_from(joined).where(mine, *tests).order_by(*order)
    metric_names = dict(zip((k for k in sample.metrics if k != "cost"), metric_columns, strict=True))
    rows = []
    # The values come from the JSON text itself, which keeps every bit.
    for row in connection.execute(paged(query, wanted.limit, wanted.offset)):
        shown = ({"study": row.name} if sweep else {}) | {"number": row.number, "stage": row.stage}
        shown |= {column: row.gains.get(name) for column, name in zip(gain_names, sample.gains, strict=True)}
        shown |= {"cost": row.cost, "feasible": row.feasible, "stable": row.stable}
        shown |= {column: row.metrics.get(name) for name, column in metric_names.items()}
        rows.append(shown | ({"error": row.error} if row.error else {}))
    return total, rows
