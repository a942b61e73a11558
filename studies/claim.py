"""Create a study or take one over, so that it has exactly one writer."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, RowMapping, insert, select, update

from studies import names
from studies.database import Database
from studies.errors import StoreError
from studies.location import Location
from studies.owner import Owner, true_status
from studies.records import Status, StudySpec
from studies.rows import storable
from studies.schema import documents, studies

_KINDS = ("optimize", "sweep")
_LARGEST_INTEGER = 2**63 - 1


@dataclass(frozen=True)
class Claim:
    """The right to write a study that held `trial_count` trials when it was claimed."""

    study_id: int
    name: str
    resumed: bool
    trial_count: int


def claim_study(database: Database, spec: StudySpec, name: str | None, owner: Owner) -> Claim:
    _check(spec)
    if name is not None:
        names.check(name)
    location = database.location
    with database.write(exclusive=True) as connection:
        identity = {
            "fingerprint": spec.fingerprint,
            "method": spec.method,
            "seed": int(spec.seed),
            "kind": spec.kind,
            "parent_id": None if spec.parent is None else names.require_id(connection, location, spec.parent),
        }
        run = {
            "status": Status.RUNNING.value,
            "budget": int(spec.budget),
            "versions": spec.versions,
            "updated": datetime.now(UTC),
            **owner.columns(),
        }
        found = _find(connection, name, identity)
        if found is None:
            return create_study(
                connection, spec, name or names.next_free(connection, spec.problem_name), identity | run
            )
        _check_resumable(connection, location, found, spec, identity)
        return _resume(connection, found, run)


def _check(spec: StudySpec) -> None:
    if spec.kind not in _KINDS:
        raise StoreError(f'"{spec.kind}" is not a kind of study. Use {" or ".join(_KINDS)}.')
    for what, value in (("seed", spec.seed), ("number of trials", spec.budget)):
        if abs(value) > _LARGEST_INTEGER:
            raise StoreError(f"The {what}, {value}, is too large to store. Use at most {_LARGEST_INTEGER}.")


def _find(connection: Connection, name: str | None, identity: dict[str, Any]) -> RowMapping | None:
    status = true_status(connection)
    query = select(studies, status.label("true_status"))
    if name is not None:
        query = query.where(studies.c.name == name)
    else:
        same = [studies.c[key] == value for key, value in identity.items()]
        query = query.where(status == Status.INTERRUPTED.value, *same).order_by(studies.c.id.desc()).limit(1)
    # On a server, the row lock keeps a writer that was taken for dead from adding trials meanwhile.
    return connection.execute(query.with_for_update()).mappings().first()


def create_study(connection: Connection, spec: StudySpec, name: str, columns: dict[str, Any]) -> Claim:
    row = {
        "name": name,
        "problem_name": storable(spec.problem_name),
        "controller": spec.controller,
        "constants": spec.constants,
        "trial_count": 0,
        **{
            key: getattr(spec, key) for key in ("fingerprint", "method", "seed", "kind", "budget", "versions")
        },
        "created": columns["updated"],
        **columns,
    }
    key = connection.execute(insert(studies), row).inserted_primary_key
    assert key is not None
    connection.execute(insert(documents), {"study_id": key.id, "problem": spec.problem})
    return Claim(key.id, name, resumed=False, trial_count=0)


def _resume(connection: Connection, found: RowMapping, run: dict[str, Any]) -> Claim:
    study_id = found["id"]
    cleared = dict.fromkeys(("error", "cost", "feasible"))
    connection.execute(update(studies).where(studies.c.id == study_id), run | cleared)
    connection.execute(update(documents).where(documents.c.study_id == study_id), {"result": None})
    return Claim(study_id, found["name"], resumed=True, trial_count=found["trial_count"])


def _check_resumable(
    connection: Connection, location: Location, found: RowMapping, spec: StudySpec, identity: dict[str, Any]
) -> None:
    changes = [
        f"the {key} was {found[key]} and is now {identity[key]}"
        for key in ("kind", "method", "seed")
        if found[key] != identity[key]
    ]
    if found["parent_id"] != identity["parent_id"]:
        parent = connection.scalar(select(studies.c.name).where(studies.c.id == found["parent_id"]))
        changes.append(f'it is part of the study "{parent}"' if parent else "it is not part of another study")
    if found["fingerprint"] != spec.fingerprint:
        changes.append(_problem_change(connection, found, spec))
    if changes:
        raise location.error(
            f'cannot resume the study "{found["name"]}": {"; ".join(changes)}. '
            "Run it as before, or give a new name with --study."
        )
    if found["true_status"] == Status.RUNNING:
        host = found["owner_host"].partition(" ")[0]
        raise location.error(
            f'the study "{found["name"]}" is being written by process {found["owner_pid"]} on {host}. '
            "Wait for it, stop it, or give a new name with --study."
        )


def _problem_change(connection: Connection, found: RowMapping, spec: StudySpec) -> str:
    details = [
        f"{key} was {found['constants'].get(key, 'not set')} and is now {spec.constants.get(key, 'not set')}"
        for key in _changed_keys(found["constants"], spec.constants)
    ]
    if found["controller"] != spec.controller:
        details.append(f"the controller was {found['controller']} and is now {spec.controller}")
    problem = connection.execute(select(documents.c.problem).where(documents.c.study_id == found["id"]))
    if keys := _changed_keys(problem.scalar_one(), spec.problem):
        details.append(f"it differs in {', '.join(keys)}")
    return "the problem has changed" + (f" ({', '.join(details)})" if details else "")


def _changed_keys(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    # The stored side has been through JSON, which turns tuples into lists and keys into text.
    given = json.loads(json.dumps(given, default=repr))
    return [key for key in stored | given if stored.get(key, ...) != given.get(key, ...)]
