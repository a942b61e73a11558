"""Which names a study may have, and how to find or choose one."""

import hashlib
from collections.abc import Mapping
from difflib import get_close_matches
from itertools import count

from sqlalchemy import Connection, select

from studies.errors import NotFound, StoreError
from studies.location import Location
from studies.schema import studies

MAX_LENGTH = 200
_ROOM_FOR_NUMBER = 10


def is_valid(name: str) -> bool:
    return 1 <= len(name) <= MAX_LENGTH and name.isprintable()


def check(name: str, what: str = "study") -> None:
    if not is_valid(name):
        shown = repr(name) if len(name) <= MAX_LENGTH else f"{name[:20]!r}... ({len(name)} characters)"
        raise StoreError(f"{shown} cannot name a {what}. Use 1 to {MAX_LENGTH} printable characters.")


def find_id(connection: Connection, name: str) -> int | None:
    # Drivers reject some unprintable text, and no study can have such a name.
    if not is_valid(name):
        return None
    return connection.scalar(select(studies.c.id).where(studies.c.name == name))


def require_id(connection: Connection, location: Location, name: str) -> int:
    study_id = find_id(connection, name)
    if study_id is None:
        raise unknown(location, name, list(connection.scalars(select(studies.c.name))))
    return study_id


def unknown(location: Location, name: str, known: list[str]) -> StoreError:
    if not known:
        advice = "There are no studies here yet; check --db and TUNER_DB."
    elif nearest := get_close_matches(name, known, n=1):
        advice = f'Did you mean "{nearest[0]}"?'
    else:
        advice = 'See "tuner studies list".'
    return location.error(f'no study is named "{name}". {advice}', NotFound)


def point_name(sweep: str, values: Mapping[str, float]) -> str:
    name = f"{sweep}@{','.join(f'{key}={value:.12g}' for key, value in values.items())}"
    if len(name) <= MAX_LENGTH:
        return name
    return f"{name[: MAX_LENGTH - 17]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def next_free(connection: Connection, problem_name: str) -> str:
    """The first of `<problem_name>-1`, `<problem_name>-2`, ... that is not taken."""
    stem = "".join(filter(str.isprintable, problem_name))[: MAX_LENGTH - _ROOM_FOR_NUMBER] or "study"
    similar = studies.c.name.startswith(f"{stem}-", autoescape=True)
    taken = set(connection.scalars(select(studies.c.name).where(similar)))
    return next(name for n in count(1) if (name := f"{stem}-{n}") not in taken)
