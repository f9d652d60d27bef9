"""Starting, watching and stopping jobs."""

import io
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from app import jobs
from app.api import openapi
from app.api.bodies import Upload, is_multipart, receive_object, receive_upload, validate
from app.api.context import Admitted, Call
from app.api.failures import as_problem
from app.api.large_json import separate_tensor
from app.api.prefer import Prefer, applied, wait_seconds
from app.api.problems import invalid
from app.api.schemas import History, Job, JobOptions, JobPage, JobQuery, JobRequest, UploadQuery
from app.config import Config
from app.formats import FormatError, LabelledTensor, parse_json, read_json_tensor
from app.store import ServiceError, UnavailableError

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], responses=openapi.PROBLEMS)

IdempotencyKey = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=255,
        description="Repeating a request with the same key returns the same job.",
    ),
]


@router.post(
    "",
    status_code=202,
    response_description="Accepted: the job is at `Location`.",
    responses={201: {"model": Job, "description": "The job ended within `Prefer: wait`."}},
    openapi_extra=openapi.JOB_BODY,
)
async def create_job(
    call: Admitted,
    query: Annotated[UploadQuery, Query()],
    request: Request,
    response: Response,
    prefer: Prefer = None,
    idempotency_key: IdempotencyKey = None,
) -> Job:
    """The query's reading options apply to a tensor or file that is sent with the job."""
    job, created = await _submit(call, request, query, idempotency_key)
    request.state.job_id = job.id
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    response.headers["Vary"] = "Prefer"
    if not created:
        response.headers["Idempotent-Replayed"] = "true"
    if (seconds := wait_seconds(request.headers.getlist("prefer"))) is not None:
        job = await _wait(call, request, response, job, seconds)
        if job.finished:
            response.status_code = 201
    return Job.of(job)


@router.get("")
def list_jobs(call: Admitted, query: Annotated[JobQuery, Query()]) -> JobPage:
    """Newest first."""
    page = call.backend.jobs.page(call.owner, **dict(query))
    return JobPage(items=list(map(Job.of, page.items)), next_cursor=page.next_cursor)


@router.get("/{job_id}")
async def get_job(
    call: Admitted, job_id: str, request: Request, response: Response, prefer: Prefer = None
) -> Job:
    response.headers["Vary"] = "Prefer"
    job = await _current(call, job_id)
    if seconds := wait_seconds(request.headers.getlist("prefer")):
        job = await _wait(call, request, response, job, seconds)
    return Job.of(job)


@router.delete("/{job_id}", status_code=204)
def delete_job(call: Admitted, job_id: str) -> None:
    """Stops the job if it runs, and frees its results."""
    call.backend.jobs.delete(call.owner, job_id)


@router.post("/{job_id}/cancel")
def cancel_job(call: Admitted, job_id: str) -> Job:
    """Cancelling twice is fine. A job that has succeeded or failed gives a 409."""
    return Job.of(call.backend.jobs.cancel(call.owner, job_id))


async def _current(call: Admitted, job_id: str) -> jobs.Job:
    return await call.service.changes.current(call.owner, job_id)


# The dependency finds the job while a 404 can still be sent.
@router.get(
    "/{job_id}/events", response_class=EventSourceResponse, dependencies=[Depends(_current)]
)
async def follow_job(
    call: Admitted, job_id: str, request: Request
) -> AsyncIterator[ServerSentEvent]:
    """A `progress` event at each change, then one `end`; the data of both is the whole job.

    If the job is deleted, the database goes away or the service stops, the last event is
    `problem` instead.
    """
    try:
        async with aclosing(call.service.changes.follow(call.owner, job_id)) as states:
            while job := await call.while_serving(anext(states, None)):
                yield ServerSentEvent(event="end" if job.finished else "progress", data=Job.of(job))
    except ServiceError as error:
        document = as_problem(error).json(request.state.request_id)
        yield ServerSentEvent(event="problem", raw_data=document)


@router.get("/{job_id}/history")
def get_history(call: Admitted, job_id: str) -> History:
    """Objective and gap by iteration. While the job runs: the steps so far, thinned."""
    return History(items=call.backend.jobs.history(call.owner, job_id))


async def _wait(
    call: Call, request: Request, response: Response, job: jobs.Job, seconds: float
) -> jobs.Job:
    """Without the database, or when the server stops, the client still gets the job as it was."""
    response.headers["Preference-Applied"] = applied(seconds)
    if not job.finished:
        with suppress(UnavailableError):
            waiting = call.service.changes.wait(call.owner, job.id, seconds)
            return await call.while_connected(request, waiting)
    return job


async def _submit(
    call: Call, request: Request, query: UploadQuery, idempotency_key: str | None
) -> tuple[jobs.Job, bool]:
    config = call.service.config

    def submit(
        tensor: str | LabelledTensor, asked: JobOptions, file_name: str | None = None
    ) -> tuple[jobs.Job, bool]:
        name = query.tensor_name(file_name)
        submission = jobs.Submission(
            tensor, asked.settings, asked.metadata, asked.webhook, name, asked.model
        )
        return call.backend.jobs.submit(call.owner, submission, idempotency_key)

    if is_multipart(request):
        async with receive_upload(request, config, tuple(JobOptions.model_fields)) as upload:
            form = validate(JobOptions, _form_values(upload, config))
            return await call.ingest(
                upload, query.options(), lambda tensor: submit(tensor, form, upload.name)
            )

    def submit_small(text: bytes) -> tuple[jobs.Job, bool]:
        body = _job_request(text, request, config)
        if body.tensor_id is None:
            return submit(read_json_tensor(body.tensor, query.options(), config), body)
        return submit(body.tensor_id, body)

    async with receive_object(request, config) as file:
        if isinstance(file, io.BytesIO):
            return await call.service.requests.run(
                call.owner, lambda: submit_small(file.getvalue())
            )
        body = await call.read(
            file.tell(), lambda: _job_request(separate_tensor(file), request, config)
        )
        options = query.options().model_copy(update={"format": "json"})
        return await call.ingest(
            Upload(Path(file.name)), options, lambda read: submit(replace(read, upload=None), body)
        )


def _job_request(text: bytes, request: Request, config: Config) -> JobRequest:
    body = validate(JobRequest, parse_json(text, config))
    if body.tensor_id is not None and request.query_params:
        raise invalid(
            "Reading options do not apply to 'tensor_id': give them when uploading the tensor."
        )
    return body


def _form_values(upload: Upload, config: Config) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, text in upload.fields.items():
        if name == "webhook" and text.startswith(b"http"):
            values[name] = text.decode(errors="replace")
        elif name == "model":
            values[name] = text.decode(errors="replace").strip().strip('"') or None
        elif text.strip():
            try:
                values[name] = parse_json(bytes(text), config)
            except FormatError as error:
                raise invalid(f"The form field {name!r} must hold JSON. {error}") from None
    return values
