"""Read-only SQL over two views, in which each constant, gain and metric of the database is a column."""

import math
import sqlite3
from collections.abc import Iterable, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Select, func, select
from sqlalchemy.exc import DBAPIError, ResourceClosedError

from studies.conditions import Column
from studies.database import Database
from studies.errors import StoreError
from studies.owner import true_status
from studies.schema import documents, studies, trials

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1500
# Always there, so that a query does not fail for want of a study that has them.
_USUAL = {
    "gain": ["Kc", "Ti", "Td", "K_D", "delta", "lambda1", "lambda0"],
    "metric": [
        "ise",
        "itse",
        "iae",
        "itae",
        "overshoot",
        "settling_time",
        "rise_time",
        "peak_error",
        "final_error",
        "travel",
        "ms",
    ],
    "constant": [],
}
_READING = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE}
_HELP = "Give one SELECT over study_view or trial_view."


def _names(connection: Connection) -> dict[str, list[str]]:
    found = {kind: dict.fromkeys(names) for kind, names in _USUAL.items()}
    finals = select(studies.c.constants, documents.c.result["gains"], documents.c.result["metrics"])
    firsts = select(studies.c.constants, trials.c.gains, trials.c.metrics)
    firsts = firsts.join(trials, (trials.c.study_id == studies.c.id) & (trials.c.number == 0))
    for query in (finals.join(documents), firsts):
        for row in connection.execute(query.order_by(studies.c.id)):
            for kind, values in zip(("constant", "gain", "metric"), row, strict=True):
                found[kind] |= dict.fromkeys(name for name in values or () if name.isidentifier())
    return {kind: list(names) for kind, names in found.items()}


def _view(fixed: Mapping[str, Column], others: Iterable[tuple[str, str, Column]]) -> Select[Any]:
    """SQLite ignores case, so a name that is taken in any case gets its kind as a prefix, then a number."""
    columns, taken = dict(fixed), {name.lower() for name in fixed}
    for kind, name, column in others:
        options = (name, f"{kind}_{name}", *(f"{kind}_{name}_{i}" for i in range(2, 99)))
        label = next((one for one in options if one.lower() not in taken and len(one.encode()) < 64), None)
        if label and len(columns) < MAX_COLUMNS:
            columns[label] = column
            taken.add(label.lower())
    return select(*(column.label(name) for name, column in columns.items()))


def _views(connection: Connection) -> dict[str, Select[Any]]:
    s, t, names, parents = studies.c, trials.c, _names(connection), studies.alias("parents")
    result = documents.c.result
    shared = {"study": s.name, "sweep": parents.c.name, "problem": s.problem_name, "controller": s.controller}
    own = {
        "kind": s.kind,
        "status": true_status(connection),
        "method": s.method,
        "seed": s.seed,
        "trials": s.trial_count,
    }
    own |= {
        "cost": s.cost,
        "feasible": s.feasible,
        "stable": result["stable"].as_boolean(),
        "created": s.created,
    }
    each = {key: t[key] for key in ("number", "stage", "cost", "feasible", "stable")}
    constants = [("constant", name, s.constants[name].as_float()) for name in names["constant"]]
    kinds = [(kind, name) for kind in ("gain", "metric") for name in names[kind]]
    final = [(kind, name, result[f"{kind}s"][name].as_float()) for kind, name in kinds]
    tried = [(kind, name, t[f"{kind}s"][name].as_float()) for kind, name in kinds]
    family = studies.outerjoin(parents, s.parent_id == parents.c.id)
    # A trial records only the gains that were tuned.
    tried = [
        (k, n, func.coalesce(c, f[2]) if k == "gain" else c)
        for (k, n, c), f in zip(tried, final, strict=True)
    ]
    family = family.join(documents, documents.c.study_id == s.id)
    return {
        "study_view": _view(shared | own, final + constants).select_from(family),
        "trial_view": _view(shared | each, tried + constants).select_from(
            family.join(trials, t.study_id == s.id)
        ),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, bytes | memoryview):
        return bytes(value).hex()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | dict) else str(value)


def run_query(database: Database, sql: str) -> tuple[list[str], list[list[Any]]]:
    """The columns and the rows. The database itself enforces that nothing is changed."""
    if not sql.strip() or "\0" in sql or sql != sql.encode(errors="replace").decode():
        raise StoreError(f"the query is empty or not plain text. {_HELP}")
    with database.read() as connection:
        raw: Any = connection.connection.driver_connection
        views = _views(connection)
        try:
            for name, view in views.items():
                text = view.compile(connection, compile_kwargs={"literal_binds": True})
                raw.cursor().execute(f"CREATE TEMP VIEW {name} AS {text}")
            if database.is_sqlite:
                raw.set_authorizer(
                    lambda action, *_: sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY
                )
                raw.set_progress_handler(lambda: 0, 100_000)  # which lets Ctrl-C in
            else:
                connection.exec_driver_sql("SET TRANSACTION READ ONLY")
            # On a server this declares a cursor, which takes one SELECT and so no COMMIT before a write.
            options = {"stream_results": not database.is_sqlite, "no_parameters": True}
            answer = connection.exec_driver_sql(sql, execution_options=options)
            columns, rows = list(answer.keys()), answer.fetchmany(MAX_ROWS + 1)
        except DBAPIError as error:
            cause = str(error.orig).partition("\n")[0][:200]
            if "not authorized" in cause or "read-only" in cause or "authorization denied" in cause:
                cause = "it would change the database, and queries are read-only"
            raise StoreError(f"the query failed: {cause.rstrip('.')}. {_HELP}") from None
        except ResourceClosedError:
            raise StoreError(f"the query gives no rows, and queries are read-only. {_HELP}") from None
        finally:
            if database.is_sqlite:
                raw.set_authorizer(None)
                raw.set_progress_handler(None, 0)
                for name in views:
                    raw.execute(f"DROP VIEW IF EXISTS temp.{name}")
            connection.rollback()
    if len(rows) > MAX_ROWS:
        raise StoreError(f"the query gives over {MAX_ROWS:,} rows. Add a condition or a LIMIT.")
    unique = [name if name not in columns[:i] else f"{name}_{i + 1}" for i, name in enumerate(columns)]
    return unique, [[_plain(value) for value in row] for row in rows]
