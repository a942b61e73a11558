"""Tuning rules to and from their rows."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, func, insert, select

from studies import names
from studies.schema import rules


def insert_rule(connection: Connection, name: str, rule: dict[str, Any], sweep: str | None) -> None:
    sweep_id = None if sweep is None else names.find_id(connection, sweep)
    row = {"name": name, "created": datetime.now(UTC), "sweep_id": sweep_id, "rule": rule}
    connection.execute(insert(rules), row)


def select_rules(connection: Connection, name: str | None, sweep_id: int | None) -> dict[str, dict[str, Any]]:
    """The newest rule of each name, oldest first."""
    newest = select(func.max(rules.c.id)).group_by(rules.c.name)
    query = select(rules.c.name, rules.c.rule).where(rules.c.id.in_(newest)).order_by(rules.c.id)
    if name is not None:
        query = query.where(rules.c.name == name)
    if sweep_id is not None:
        query = query.where(rules.c.sweep_id == sweep_id)
    return {row.name: row.rule for row in connection.execute(query)}
