"""Schema migrations. Importing this imports Alembic, which is slow."""

import threading
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection

# Alembic keeps the migration in progress in module globals.
_one_at_a_time = threading.Lock()


def configuration() -> Config:
    config = Config()
    # Options are interpolated, so a per cent sign in the path must be doubled.
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def upgrade(connection: Connection) -> None:
    """Migrate inside the caller's transaction; do nothing if another process got there first."""
    config = configuration()
    config.attributes["connection"] = connection
    with _one_at_a_time:
        command.upgrade(config, "head")
