"""The life of a job, from its submission to its deletion."""

from app.jobs.backend import Backend
from app.jobs.census import Health, Statistics
from app.jobs.records import Job, JobError, Status, Submission, Webhook, WebhookState
from app.jobs.service import Result

__all__ = [
    "Backend",
    "Health",
    "Job",
    "JobError",
    "Result",
    "Statistics",
    "Status",
    "Submission",
    "Webhook",
    "WebhookState",
]
