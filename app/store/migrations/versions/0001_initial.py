"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("revoked_at", sa.Double()),
        sa.PrimaryKeyConstraint("id", name="pk_api_keys"),
    )
    op.create_index("ix_api_keys_digest", "api_keys", ["digest"], unique=True)
    op.create_table(
        "bundles",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("expires_at", sa.Double()),
        sa.PrimaryKeyConstraint("id", name="pk_bundles"),
    )
    op.create_index("ix_bundles_expires_at", "bundles", ["expires_at"])
    op.create_index("ix_bundles_owner_expires_at_size", "bundles", ["owner", "expires_at", "size"])
    op.create_table(
        "tallies",
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("up_to_seconds", sa.Double(), nullable=False),
        sa.Column("jobs", sa.BigInteger(), nullable=False),
        sa.Column("seconds", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("status", "up_to_seconds", name="pk_tallies"),
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("slots", sa.Integer(), nullable=False),
        sa.Column("memory", sa.BigInteger(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_workers"),
    )
    op.create_table(
        "chunks",
        sa.Column("bundle_id", sa.String(32), nullable=False),
        sa.Column("name", sa.String(16), nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["bundle_id"], ["bundles.id"], name="fk_chunks_bundle_id"),
        sa.PrimaryKeyConstraint("bundle_id", "name", "number", name="pk_chunks"),
    )
    op.create_table(
        "tensors",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("bundle_id", sa.String(32), nullable=False),
        sa.Column("inline", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("used_at", sa.Double(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["bundle_id"], ["bundles.id"], name="fk_tensors_bundle_id"),
        sa.PrimaryKeyConstraint("id", name="pk_tensors"),
    )
    op.create_index("ix_tensors_bundle_id", "tensors", ["bundle_id"])
    op.create_index("ix_tensors_owner_created_at_id", "tensors", ["owner", "created_at", "id"])
    op.create_index("ix_tensors_used_at", "tensors", ["used_at"])
    op.create_table(
        "jobs",
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("tensor_id", sa.String(32), nullable=False),
        sa.Column("bundle_id", sa.String(32)),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("lane", sa.String(16), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("lease", sa.String(64)),
        sa.Column("lease_expires_at", sa.Double()),
        sa.Column("worker_id", sa.String(32)),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("published_at", sa.Double(), nullable=False),
        sa.Column("started_at", sa.Double()),
        sa.Column("finished_at", sa.Double()),
        sa.Column("idempotency_key", sa.String(64)),
        sa.Column("fingerprint", sa.String(64)),
        sa.Column("webhook_url", sa.Text()),
        sa.Column("webhook_secret", sa.Text()),
        sa.Column("webhook_status", sa.String(16)),
        sa.Column("webhook_attempts", sa.Integer()),
        sa.Column("webhook_due_at", sa.Double()),
        sa.Column("webhook_error", sa.Text()),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("metadata", sa.Text(), nullable=False),
        sa.Column("progress", sa.Text()),
        sa.Column("error", sa.Text()),
        sa.Column("result", sa.Text()),
        sa.Column("history", sa.Text()),
        sa.Column("reserved_bytes", sa.BigInteger()),
        sa.ForeignKeyConstraint(["bundle_id"], ["bundles.id"], name="fk_jobs_bundle_id"),
        sa.ForeignKeyConstraint(["tensor_id"], ["tensors.id"], name="fk_jobs_tensor_id"),
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
    )
    op.create_index("ix_jobs_bundle_id", "jobs", ["bundle_id"])
    op.create_index("ix_jobs_finished_at", "jobs", ["finished_at"])
    op.create_index("ix_jobs_owner_created_at_id", "jobs", ["owner", "created_at", "id"])
    op.create_index(
        "ix_jobs_owner_idempotency_key", "jobs", ["owner", "idempotency_key"], unique=True
    )
    op.create_index(
        "ix_jobs_owner_status_created_at_id", "jobs", ["owner", "status", "created_at", "id"]
    )
    op.create_index("ix_jobs_status_lane_created_at", "jobs", ["status", "lane", "created_at"])
    op.create_index(
        "ix_jobs_tensor_id_owner_created_at_id", "jobs", ["tensor_id", "owner", "created_at", "id"]
    )
    op.create_index("ix_jobs_webhook_due_at", "jobs", ["webhook_due_at"])
    if op.get_context().dialect.name == "postgresql":
        # Floats hardly compress, and trying to makes writing several times slower.
        op.execute("ALTER TABLE chunks ALTER COLUMN data SET STORAGE EXTERNAL")
