"""Create studies, their documents and their trials."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("parent_id", sa.Integer),
        sa.Column("problem_name", sa.Text, nullable=False),
        sa.Column("controller", sa.Text, nullable=False),
        sa.Column("constants", sa.JSON, nullable=False),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("method", sa.Text, nullable=False),
        sa.Column("seed", sa.BigInteger, nullable=False),
        sa.Column("budget", sa.BigInteger, nullable=False),
        sa.Column("versions", sa.JSON, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("error", sa.Text),
        sa.Column("trial_count", sa.Integer, nullable=False),
        sa.Column("cost", sa.Double),
        sa.Column("feasible", sa.Boolean),
        sa.Column("created", sa.DateTime(timezone=True), nullable=False),
        sa.Column("updated", sa.DateTime(timezone=True), nullable=False),
        sa.Column("owner_token", sa.Text),
        sa.Column("owner_host", sa.Text),
        sa.Column("owner_pid", sa.BigInteger),
        sa.Column("owner_started", sa.Double),
        sa.PrimaryKeyConstraint("id", name="pk_studies"),
        sa.UniqueConstraint("name", name="uq_studies_name"),
        sa.ForeignKeyConstraint(
            ["parent_id"], ["studies.id"], name="fk_studies_parent_id", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_studies_parent_id", "studies", ["parent_id"])
    op.create_index("ix_studies_fingerprint", "studies", ["fingerprint"])
    op.create_index("ix_studies_status", "studies", ["status"])
    op.create_table(
        "documents",
        sa.Column("study_id", sa.Integer, nullable=False),
        sa.Column("problem", sa.JSON, nullable=False),
        sa.Column("result", sa.JSON),
        sa.PrimaryKeyConstraint("study_id", name="pk_documents"),
        sa.ForeignKeyConstraint(
            ["study_id"], ["studies.id"], name="fk_documents_study_id", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "trials",
        sa.Column("study_id", sa.Integer, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("cost", sa.Double),
        sa.Column("stable", sa.Boolean),
        sa.Column("feasible", sa.Boolean, nullable=False),
        sa.Column("gains", sa.JSON, nullable=False),
        sa.Column("metrics", sa.JSON, nullable=False),
        sa.Column("scores", sa.JSON, nullable=False),
        sa.Column("error", sa.Text),
        sa.PrimaryKeyConstraint("study_id", "number", name="pk_trials"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_trials_study_id", ondelete="CASCADE"),
    )
