"""The points of a sweep, which are written whole: a kill can neither lose half of one nor double it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import select, update

from studies import names
from studies.claim import create_study
from studies.database import Database
from studies.records import Status, StudySpec, Trial
from studies.rows import insert_trials, storable
from studies.schema import documents, studies


def record_child(
    database: Database,
    spec: StudySpec,
    name: str,
    trials: Sequence[Trial],
    result: dict[str, Any] | None,
    error: str | None,
) -> None:
    assert spec.parent is not None
    names.check(name)
    feasible = bool(result and result["feasible"])
    ending = {
        "status": (Status.DONE if result else Status.FAILED).value,
        "error": error and storable(error),
        "cost": result["cost"] if result and feasible else None,
        "feasible": feasible,
        "updated": datetime.now(UTC),
    }
    with database.write(exclusive=True) as connection:
        parent_id = names.require_id(connection, database.location, spec.parent)
        columns = select(studies.c.id, studies.c.parent_id, studies.c.trial_count)
        found = connection.execute(columns.where(studies.c.name == name)).first()
        if found is None:
            study_id = create_study(connection, spec, name, ending | {"parent_id": parent_id}).study_id
        elif found.parent_id == parent_id:
            study_id = found.id
        else:
            raise database.location.error(
                f'the name "{name}" is taken by another study. Give the sweep a new name with --study.'
            )
        first = found.trial_count if found else 0
        insert_trials(connection, study_id, [replace(t, number=first + i) for i, t in enumerate(trials)])
        counted = {"trial_count": studies.c.trial_count + len(trials)}
        connection.execute(update(studies).where(studies.c.id == study_id).values(ending | counted))
        connection.execute(update(studies).where(studies.c.id == parent_id).values(counted))
        connection.execute(update(documents).where(documents.c.study_id == study_id), {"result": result})
