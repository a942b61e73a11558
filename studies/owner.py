"""Who writes a study, and whether that writer is still alive."""

import os
import socket
import sys
import uuid
from datetime import UTC, datetime, timedelta
from typing import Any

import psutil
from sqlalchemy import ColumnElement, Connection, case, select

from studies.records import Status
from studies.schema import studies

# Well above the busy timeout, so that a writer that waits for a lock is not taken for dead.
STALE_AFTER = timedelta(seconds=60)

NO_OWNER = dict.fromkeys(("owner_token", "owner_host", "owner_pid", "owner_started"))

_START_TOLERANCE_SECONDS = 0.005
# A writer can die while its process lives on, as when a full disk keeps it from recording its end.
_live_tokens: set[str] = set()


class Owner:
    """One writer's identity, alive until it is released."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex
        _live_tokens.add(self.token)

    def columns(self) -> dict[str, Any]:
        return {
            "owner_token": self.token,
            "owner_host": _host(),
            "owner_pid": os.getpid(),
            "owner_started": _start_time(psutil.Process()),
        }

    def release(self) -> None:
        _live_tokens.discard(self.token)


def true_status(connection: Connection) -> ColumnElement[str]:
    """The status column, reading "interrupted" where the writer has died.

    Owners are judged before the caller's query, so a writer that finishes and exits in between has
    cleared its token, and its study reads as done.
    """
    c = studies.c
    running = connection.execute(
        select(c.owner_token, c.owner_host, c.owner_pid, c.owner_started, c.updated).where(
            c.status == Status.RUNNING.value
        )
    ).all()
    dead = [row.owner_token for row in running if not _is_alive(*row)]
    return case((c.owner_token.in_(dead), Status.INTERRUPTED.value), else_=c.status)


def _is_alive(token: str, host: str, pid: int, started: float, heartbeat: datetime) -> bool:
    if host == _host():
        if pid == os.getpid():
            return token in _live_tokens
        try:
            process = psutil.Process(pid)
            return (
                process.status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
                and abs(_start_time(process) - started) < _START_TOLERANCE_SECONDS
            )
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            # Another user's process is as opaque as another host's.
            pass
    return datetime.now(UTC) - heartbeat < STALE_AFTER


def _host() -> str:
    """A name for the space in which process ids mean something; containers can share a host name."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _start_time(process: psutil.Process) -> float:
    """What tells a process from a later one with the same id."""
    # Linux counts from boot, and its boot time moves whenever the clock is set.
    origin = psutil.boot_time() if sys.platform == "linux" else 0.0
    return float(process.create_time() - origin)
