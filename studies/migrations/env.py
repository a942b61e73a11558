"""Alembic's entry point, run on the connection given to `upgrade`."""

from alembic import context

from studies.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
