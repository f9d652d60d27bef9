"""The tables. Times are seconds since 1970 by the database's clock."""

import json
from typing import Any

import sqlalchemy as sa


class Document(sa.TypeDecorator[Any]):
    """JSON kept as ASCII text, since PostgreSQL's own types refuse NaN and NUL."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str | None:
        return None if value is None else json.dumps(value, separators=(",", ":"))

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> Any:
        return None if value is None else json.loads(value)


JOB_FORMAT = 2
"""Raise it when a worker of the release before would misread a new job."""


class Lane(sa.TypeDecorator[str]):
    """Stored with the job's format. A worker of format 1 looks for bare names, and finds none."""

    impl = sa.String(16)
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and f"{value}.{JOB_FORMAT}"

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and value.partition(".")[0]


Id = sa.String(32)
Owner = sa.String(64)
Digest = sa.String(64)
Word = sa.String(16)
Time = sa.Double[float]()

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# The arrays of one tensor or one result.
bundles = sa.Table(
    "bundles",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("owner", Owner, nullable=False),
    sa.Column("size", sa.BigInteger, nullable=False),
    # Null while a tensor or a job holds it, a deadline while it is written, 0 once it is let go.
    sa.Column("expires_at", Time, index=True),
    sa.Index(None, "owner", "expires_at", "size"),
)

chunks = sa.Table(
    "chunks",
    metadata,
    sa.Column("bundle_id", Id, sa.ForeignKey("bundles.id"), primary_key=True),
    sa.Column("name", Word, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

tensors = sa.Table(
    "tensors",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("owner", Owner, nullable=False),
    sa.Column("bundle_id", Id, sa.ForeignKey("bundles.id"), nullable=False, index=True),
    # It came within a job's submission, and goes with the last job that uses it.
    sa.Column("inline", sa.Boolean, nullable=False),
    sa.Column("created_at", Time, nullable=False),
    sa.Column("used_at", Time, nullable=False, index=True),
    sa.Column("description", Document, nullable=False),
    sa.Index(None, "owner", "created_at", "id"),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("owner", Owner, nullable=False),
    sa.Column("tensor_id", Id, sa.ForeignKey("tensors.id"), nullable=False),
    sa.Column("bundle_id", Id, sa.ForeignKey("bundles.id"), index=True),
    sa.Column("status", Word, nullable=False),
    sa.Column("lane", Lane, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    # Names the one attempt that may still write. Null unless the job is running.
    sa.Column("lease", sa.String(64)),
    sa.Column("lease_expires_at", Time),
    sa.Column("worker_id", Id),
    sa.Column("created_at", Time, nullable=False),
    sa.Column("published_at", Time, nullable=False),
    sa.Column("started_at", Time),
    sa.Column("finished_at", Time),
    sa.Column("idempotency_key", Digest),
    sa.Column("fingerprint", Digest),
    sa.Column("webhook_url", sa.Text),
    sa.Column("webhook_secret", sa.Text),
    sa.Column("webhook_status", Word),
    sa.Column("webhook_attempts", sa.Integer),
    sa.Column("webhook_due_at", Time, index=True),
    sa.Column("webhook_error", sa.Text),
    sa.Column("settings", Document, nullable=False),
    sa.Column("metadata", Document, nullable=False),
    sa.Column("progress", Document),
    sa.Column("error", Document),
    sa.Column("result", Document),
    # Thinned, for watching a run. The whole history is stored with the result.
    sa.Column("history", Document),
    # The room that its result will take from the owner's. Null once the job has ended.
    sa.Column("reserved_bytes", sa.BigInteger),
    # The job whose model this one applies, and the size of the model that it keeps itself.
    sa.Column("model", Id, index=True),
    sa.Column("model_bytes", sa.BigInteger),
    # A PARAFAC refit is a hidden job, which lasts as long as the request that asked for it.
    sa.Column("refit_of", Id, index=True),
    sa.Column("refit_components", sa.Integer),
    sa.Index(None, "owner", "created_at", "id"),
    sa.Index(None, "owner", "status", "created_at", "id"),
    sa.Index(None, "tensor_id", "owner", "created_at", "id"),
    sa.Index(None, "status", "lane", "created_at"),
    sa.Index(None, "status", "owner", "lane", "created_at"),
    sa.Index(None, "finished_at"),
    sa.Index(None, "owner", "idempotency_key", unique=True),
)

# When a worker last took a job from each of an owner's lanes: a later turn has a higher number.
turns = sa.Table(
    "turns",
    metadata,
    sa.Column("owner", Owner, primary_key=True),
    sa.Column("lane", Lane, primary_key=True),
    sa.Column("number", sa.BigInteger, nullable=False, index=True),
)

# How many jobs ever ended, by outcome and solve time. Deleting a job does not lower these.
tallies = sa.Table(
    "tallies",
    metadata,
    sa.Column("status", Word, primary_key=True),
    sa.Column("up_to_seconds", sa.Double, primary_key=True),
    sa.Column("jobs", sa.BigInteger, nullable=False),
    sa.Column("seconds", sa.Double, nullable=False),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("slots", sa.Integer, nullable=False),
    sa.Column("memory", sa.BigInteger, nullable=False),
    sa.Column("expires_at", Time, nullable=False),
    sa.Column("job_format", sa.Integer),
)

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("owner", Owner, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("digest", Digest, nullable=False, index=True, unique=True),
    sa.Column("created_at", Time, nullable=False),
    sa.Column("revoked_at", Time),
)
