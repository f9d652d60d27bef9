"""A job as it is asked for, and as it is shown."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import ConfigDict, SecretStr, model_validator

from app.formats import LabelledTensor
from app.store.database import Row
from app.store.models import jobs
from solvers.settings import Settings
from solvers.summary import Progress, Record, Summary

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")
OUTCOMES: tuple[Status, ...] = ("succeeded", "failed", "cancelled")


class Webhook(Record):
    """Where to POST once the job has ended."""

    model_config = ConfigDict(extra="forbid")

    url: str
    secret: SecretStr | None = None
    """A Standard Webhooks secret, `whsec_...`. Needed unless the operator has set one."""

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, given: object) -> object:
        return {"url": given} if isinstance(given, str) else given


@dataclass(frozen=True)
class Submission:
    tensor: str | LabelledTensor
    """A stored tensor's id, or a tensor to store with the job."""
    settings: Settings
    metadata: dict[str, Any] = field(default_factory=dict)
    webhook: Webhook | None = None
    tensor_name: str | None = None
    model: str | None = None
    """The job whose model is to fill the tensor."""


class JobError(Record):
    code: str
    message: str


class WebhookState(Record):
    url: str
    status: Literal["pending", "delivered", "failed"]
    attempts: int
    last_error: str | None


class Job(Record):
    id: str
    status: Status
    tensor_id: str
    settings: Settings
    """These can be submitted again as they are."""
    model: str | None
    """The job whose model this one applies."""
    metadata: dict[str, Any]
    attempts: int
    """How often a worker has taken the job, not counting those that handed it back."""
    progress: Progress | None
    error: JobError | None
    """Why the job failed."""
    result: Summary | None
    model_bytes: int | None
    """The size of the model that the job keeps, if it keeps one."""
    webhook: WebhookState | None
    created_at: datetime
    started_at: datetime | None
    """When the latest attempt began."""
    finished_at: datetime | None

    @property
    def finished(self) -> bool:
        return self.status in OUTCOMES


JOB_COLUMNS: list[sa.Column[Any]] = [
    *(jobs.c[name] for name in Job.model_fields if name != "webhook"),
    *jobs.c["bundle_id", "webhook_url", "webhook_status", "webhook_attempts", "webhook_error"],
]


def job_from(row: Row) -> Job:
    """The job in a row of `JOB_COLUMNS`."""
    webhook = row.webhook_url and WebhookState(
        url=row.webhook_url,
        status=row.webhook_status,
        attempts=row.webhook_attempts,
        last_error=row.webhook_error,
    )
    return Job.model_validate({**row._asdict(), "webhook": webhook})
