"""Taking a file through the service: upload, submit, and wait or cancel."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO

from app.cli.flags import Json, with_flags
from app.cli.outcome import ClientError, Exit, Stopped, note, uninterrupted
from app.cli.progress import JobProgress, transfer
from app.cli.terminal import ProgressBar

if TYPE_CHECKING:
    from app.cli.client import Client

OWN_UPLOAD = {"client": "tensorfill-cli"}
"""The metadata of a job whose tensor was uploaded for it alone, and so can go with it."""


@contextmanager
def uploaded(client: Client, file: BinaryIO, query: Json, bar: ProgressBar) -> Iterator[Json]:
    """The stored tensor. It is deleted again if the block fails before a job refers to it."""
    with bar.showing("uploading"):
        tensor = client.upload(file, query, transfer(bar, "uploading", then="reading the file"))
    try:
        yield tensor
    except BaseException:
        if not client.embedded:
            client.discard_tensor(tensor["id"])
        raise


def solve(client: Client, tensor: Json, settings: Json, bar: ProgressBar, *, quiet: bool) -> Json:
    """Run a job to its success. A signal cancels it."""
    job = None
    try:
        with uninterrupted():  # A job whose id never reached us could not be cancelled.
            job = client.submit(tensor["id"], settings, OWN_UPLOAD)
        if not (client.embedded or quiet):
            note(f"Job {job['id']}")
        return succeeded(wait(client, job, bar))
    except Stopped:
        if job:
            _cancel(client, job["id"])
        raise


def wait(client: Client, job: Json, bar: ProgressBar) -> Json:
    if job["finished_at"]:
        return job
    try:
        with bar.showing("waiting for a worker"):
            return client.follow(job["id"], JobProgress(bar))
    except ClientError as error:
        error.document = job
        if error.exit_code == Exit.UNAVAILABLE and not client.embedded:
            error.add_note(
                f"The job is kept: fetch it with 'tensorfill jobs download {job['id']}'."
            )
        raise


def succeeded(job: Json) -> Json:
    """Raise the error of a job that has ended without a result."""
    if job["status"] == "succeeded":
        return job
    if job["status"] == "cancelled":
        error = ClientError(Exit.CANCELLED, "cancelled", "The job was cancelled.")
    else:
        message = f"The job failed. {with_flags(job['error']['message'])}"
        error = ClientError(Exit.FAILED, job["error"]["code"], message)
    error.document = job
    raise error


def _cancel(client: Client, job_id: str) -> None:
    try:
        client.cancel(job_id)
    except ClientError as error:
        if not client.embedded:
            note(f"Job {job_id} was not cancelled. {error}")
    else:
        note("The job was cancelled.")
