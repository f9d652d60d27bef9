"""Requests and replies for tensors and jobs."""

import json
from datetime import datetime
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    SkipValidation,
    field_validator,
    model_validator,
)

from app import jobs, store
from app.formats import Dim, ReadingReport, ReadOptions
from solvers.settings import Settings
from solvers.summary import Notice, Progress, Record

MAX_METADATA_BYTES = 16_384
MAX_NAME_LENGTH = 255

_RESULTS = ("completed", "entries", "slice", "spectrum", "tucker", "parafac")


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class UploadQuery(ReadOptions):
    name: str | None = Field(None, max_length=MAX_NAME_LENGTH)
    """A name to show for the tensor. A form's file name serves otherwise."""

    def options(self) -> ReadOptions:
        return ReadOptions.model_validate(self.model_dump(exclude={"name"}, exclude_none=True))

    def tensor_name(self, file_name: str | None = None) -> str | None:
        name = (self.name or file_name or "")[:MAX_NAME_LENGTH]
        return "".join(filter(str.isprintable, name)) or None


class PageQuery(Strict):
    limit: int = Field(50, ge=1, le=1000)
    cursor: str | None = None
    """The `next_cursor` of the page before."""


class JobQuery(PageQuery):
    status: jobs.Status | None = None
    tensor_id: str | None = None


class JsonTensor(Strict):
    """Either `data`, or `shape`, `indices` and `values`."""

    # This only describes: `app.formats` does the checking, faster and naming the cell at fault.
    data: list[Any] | None = None
    """Nested lists, with null for a gap."""
    shape: list[int] | None = None
    indices: list[list[int]] | None = None
    """One row for each observed cell, counted from 0."""
    values: list[float | None] | None = None
    dims: list[str] | list[Dim] | None = None
    """The modes' names, or their names and labels."""


class JobOptions(Strict):
    """The part of a job's request that a form and a JSON body have in common."""

    settings: Settings = Settings()
    metadata: dict[str, Any] = {}
    """Anything of yours, up to 16 KB. It comes back with the job."""
    webhook: jobs.Webhook | None = None
    """Called when the job ends. The URL alone will do if the operator has set a secret."""
    model: str | None = None
    """A job whose model fills this tensor's slices, instead of a new fit. Its settings apply."""

    @field_validator("settings", "metadata", mode="before")
    @classmethod
    def _null_is_empty(cls, given: object) -> object:
        return {} if given is None else given

    @field_validator("metadata")
    @classmethod
    def _small_and_standard(cls, metadata: dict[str, Any]) -> JsonValue:
        text = json.dumps(metadata, ensure_ascii=False, separators=(",", ":")).encode()
        if len(text) > MAX_METADATA_BYTES:
            raise ValueError(f"has {len(text):,} bytes: keep it to {MAX_METADATA_BYTES:,}")
        standard: JsonValue = json.loads(text, parse_constant=lambda _: None)
        return standard


class JobRequest(JobOptions):
    """Give either `tensor_id` or `tensor`."""

    tensor_id: str | None = None
    """An uploaded tensor."""
    tensor: SkipValidation[JsonTensor | None] = None
    """A tensor for this job alone."""

    @model_validator(mode="after")
    def _one_tensor(self) -> Self:
        if (self.tensor_id is None) == (self.tensor is None):
            raise ValueError("give either 'tensor_id' or 'tensor', and not both")
        return self


class Tensor(Record):
    id: str
    name: str | None
    shape: list[int]
    dims: list[Dim]
    """A list of tensors leaves the labels out."""
    observed: int
    observed_fraction: float
    warnings: list[Notice]
    reading: ReadingReport
    created_at: datetime

    @classmethod
    def of(cls, tensor: store.Tensor) -> Self:
        return cls.model_validate(tensor, from_attributes=True)


class Job(jobs.Job):
    links: dict[str, str]
    """What can be asked of the job now."""

    @classmethod
    def of(cls, job: jobs.Job) -> "Job":
        parts = ["events", "history"]
        if not job.finished:
            parts.append("cancel")
        if job.result:
            parts += [part for part in _RESULTS if part != "parafac" or job.result.parafac]
            if job.result.validation:
                parts.append("holdout")
            if job.result.outliers is not None:
                parts.append("outliers")
        if job.model_bytes is not None:
            parts.append("model")
        address = f"/v1/jobs/{job.id}"
        links = {"self": address, "tensor": f"/v1/tensors/{job.tensor_id}"}
        return cls.model_construct(
            **dict(job), links=links | {part: f"{address}/{part}" for part in parts}
        )


class TensorPage(Record):
    items: list[Tensor]
    next_cursor: str | None


class JobPage(Record):
    items: list[Job]
    next_cursor: str | None


class History(Record):
    items: list[Progress]
