"""Stored models, refits as jobs, and turns among owners.

It only adds, so that a process of the release before can finish what it is doing.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("model", sa.String(32)))
    op.add_column("jobs", sa.Column("model_bytes", sa.BigInteger()))
    op.add_column("jobs", sa.Column("refit_of", sa.String(32)))
    op.add_column("jobs", sa.Column("refit_components", sa.Integer()))
    op.create_index("ix_jobs_model", "jobs", ["model"])
    op.create_index("ix_jobs_refit_of", "jobs", ["refit_of"])
    op.create_index(
        "ix_jobs_status_owner_lane_created_at", "jobs", ["status", "owner", "lane", "created_at"]
    )
    op.add_column("workers", sa.Column("job_format", sa.Integer()))
    op.create_table(
        "turns",
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("lane", sa.String(16), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("owner", "lane", name="pk_turns"),
    )
    op.create_index("ix_turns_number", "turns", ["number"])
