"""What a job that has succeeded can give."""

import math
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import PurePath
from typing import Annotated, Any, Literal, get_args

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import Response

from app.api import cells, entries, openapi
from app.api.bodies import pieces
from app.api.context import Admitted, Call
from app.api.downloads import Allowance, Delivery, as_json
from app.api.problems import Problem
from app.api.refits import RefitQueue
from app.formats import (
    MEDIA_TYPES,
    Dim,
    Download,
    FactorFormat,
    OutputFormat,
    TableForm,
    write_parafac,
    write_tensor,
    write_tucker,
)
from app.jobs import Result
from app.jobs.reuse import require_model
from solvers.components import ParafacSummary
from solvers.result import CellSample
from solvers.settings import MAX_PARAFAC_COMPONENTS
from solvers.summary import Record
from tensorfill.reading.cells import BLOCK_CELLS


@asynccontextmanager
async def _shared_state(_: object) -> AsyncIterator[dict[str, Any]]:
    yield {"downloads": Allowance(), "refits": RefitQueue()}


router = APIRouter(
    prefix="/v1/jobs/{job_id}",
    tags=["Results"],
    responses=openapi.PROBLEMS,
    lifespan=_shared_state,
)

# What a reply holds while it is open.
_BYTES_A_BLOCK_CELL = 64
_BYTES_A_FILE_CELL = 9
_BYTES_A_REQUEST_BYTE = 8
_BYTES_A_SAMPLED_CELL = 400
_BYTES_A_CHUNK = 1 << 21

_NPZ = {MEDIA_TYPES["npz"]: {"schema": {"type": "string", "format": "binary"}}}
_NEEDS_HOLDOUT = "submit it with method 'auto', or with a 'holdout' such as 0.1"

ObservedOption = Annotated[
    cells.Observed,
    Query(description="Whether an observed cell keeps its value or takes the model's."),
]


class Completed(Record):
    shape: list[int]
    dims: list[Dim]
    data: list[Any]
    """Nested lists, with null where the data say nothing."""


class Tucker(Record):
    core: list[Any]
    factors: list[list[cells.Numbers]]
    singular_values: list[list[float]]
    dims: list[Dim]


class Parafac(ParafacSummary):
    weights: list[float]
    factors: list[list[cells.Numbers]]
    leverage: list[cells.Numbers]
    """By mode, each slice's pull on the model, from 0 to 1."""
    residuals: list[cells.Numbers]
    """By mode, each slice's root mean square residual."""
    halves: list[list[list[cells.Numbers]]]
    """With `split_half`, the factors of two halves of the samples."""
    scales: cells.Numbers | None
    """What each slice of `scaled_mode` was divided by."""
    dims: list[Dim]


class Spectrum(Record):
    singular_values: list[list[float]]
    """Each mode's leading singular values, including those below the rank cut."""
    ranks: list[int]
    rank_threshold: float


def _result(call: Admitted, job_id: str) -> Result:
    return call.backend.jobs.result(call.owner, job_id)


Succeeded = Annotated[Result, Depends(_result)]


@router.get("/completed", responses=openapi.download(get_args(OutputFormat), Completed))
async def get_completed(
    call: Admitted,
    result: Succeeded,
    format: OutputFormat = "npy",
    observed: ObservedOption = "keep",
    bound: Annotated[
        Literal["lower", "upper"] | None,
        Query(description="One end of each cell's 90% interval, instead of its estimate."),
    ] = None,
    table: Annotated[
        TableForm | None, Query(description="A table's form, if not that of the upload.")
    ] = None,
) -> Response:
    """The whole tensor, streamed. `original` is the uploaded file with its gaps filled."""
    config, count = call.service.config, math.prod(result.shape)
    if count > config.max_cells:
        raise Problem(
            413,
            "download_too_large",
            f"The whole tensor has {count:,} cells, and a download may have {config.max_cells:,} "
            "(TENSORFILL_MAX_CELLS). POST the cells that you want to /entries (tensorfill complete "
            "--cells FILE), or GET a /slice, or the /tucker or /parafac factors.",
        )

    def make() -> Download:
        values = result.bound(bound) if bound else result.fitted
        if values is None:
            raise _not_computed(f"This job has no intervals: {_NEEDS_HOLDOUT}.")
        tensor = result.tensor
        return write_tensor(
            format,
            values,
            result.observations,
            tensor.dims,
            tensor.reading,
            keep_observed=observed == "keep",
            table=table,
            upload=call.backend.tensors.upload(tensor),
            limits=config,
        )

    size = result.answering_bytes + _BYTES_A_BLOCK_CELL * min(count, BLOCK_CELLS)
    if format not in ("npy", "json"):
        # These may pass through a temporary file.
        size += _BYTES_A_FILE_CELL * count + result.outline.upload_bytes
    return _file(call, result, bound or "completed", size, make)


@router.post("/entries", openapi_extra=openapi.ENTRIES_BODY, response_model=entries.Entries)
async def get_entries(
    call: Admitted, result: Succeeded, request: Request, observed: ObservedOption = "keep"
) -> Response:
    """Chosen cells with their intervals, without loading the whole tensor."""
    config = call.service.config

    async def make() -> Download:
        body = b"".join([piece async for piece in pieces(request, config, "max_request_bytes")])

        def answer() -> Download:
            wanted = entries.wanted_cells(body, result, config)
            return as_json(entries.entries(result, wanted, observed))

        return await call.compute(answer)

    length = int(request.headers.get("content-length", config.max_request_bytes))
    return Delivery(call, result.answering_bytes + _BYTES_A_REQUEST_BYTE * length, make)


@router.get("/slice", response_model=cells.ResultSlice)
async def get_slice(
    call: Admitted, result: Succeeded, query: Annotated[cells.ResultSliceQuery, Query()]
) -> Response:
    """One fibre or slice: observed beside completed."""
    size = result.answering_bytes + cells.view_bytes(result.shape, query)
    size += query.residuals * _parafac_bytes(result, _own_components(result))
    return _view(call, size, lambda: cells.result_slice(result, query))


@router.get("/spectrum")
def get_spectrum(result: Succeeded) -> Spectrum:
    """The singular values, without the Tucker core."""
    assert result.job.result
    return Spectrum(
        singular_values=[values.tolist() for values in result.singular_values()],
        ranks=result.job.result.ranks,
        rank_threshold=result.job.settings.rank_threshold,
    )


@router.get("/tucker", responses=openapi.download(get_args(FactorFormat), Tucker))
def get_tucker(call: Admitted, result: Succeeded, format: FactorFormat = "json") -> Response:
    """The core, each mode's orthonormal factor, and the singular values."""
    assert result.job.result
    size = 2 * (8 * math.prod(result.job.result.ranks) + result.bundle.size("factors"))
    return _file(
        call,
        result,
        "tucker",
        size,
        lambda: write_tucker(format, result.tucker(), result.tensor.dims),
    )


@router.get("/parafac", responses=openapi.download(get_args(FactorFormat), Parafac))
async def get_parafac(
    call: Admitted,
    result: Succeeded,
    request: Request,
    format: FactorFormat = "json",
    components: Annotated[
        int | None,
        Query(ge=1, le=MAX_PARAFAC_COMPONENTS, description="Have a worker fit this many instead."),
    ] = None,
) -> Response:
    """Components in descending weight; each factor's columns have unit norm."""
    own, refitted = _own_components(result), None
    if components is not None and components != own:
        refitted = await request.state.refits.fit(call, request, result, components)

    def make() -> Download:
        parafac = refitted or result.parafac()
        if parafac is None:
            raise _not_computed("This job has no PARAFAC factors: fit some with ?components=N.")
        return write_parafac(format, parafac, result.tensor.dims)

    return _file(call, result, "parafac", _parafac_bytes(result, components or own), make)


@router.get("/model", response_class=Response, responses={200: {"content": _NPZ}})
def get_model(call: Admitted, job_id: str) -> Response:
    """The named arrays of the job's model, as an npz file that `tensorfill.load` opens."""
    job = call.backend.jobs.get(call.owner, job_id)
    require_model(job)
    result = _result(call, job_id)
    download = Download(result.bundle.stream("model"), MEDIA_TYPES["npz"], "npz", job.model_bytes)
    return _file(call, result, "model", _BYTES_A_CHUNK, lambda: download)


@router.get("/holdout", response_model=cells.Sample)
async def get_holdout(
    call: Admitted, result: Succeeded, query: Annotated[cells.SampleQuery, Query()]
) -> Response:
    """A sample of the held-out cells, with what was predicted for them while they were hidden."""
    absent = f"This job held no cells out: {_NEEDS_HOLDOUT}."
    return _sample(call, result, query, result.held_out, absent)


@router.get("/outliers", response_model=cells.Sample)
async def get_outliers(
    call: Admitted, result: Succeeded, query: Annotated[cells.SampleQuery, Query()]
) -> Response:
    """The observed cells that the absolute loss found suspect."""
    absent = "This job did not look for outliers: submit it with loss 'absolute'."
    return _sample(call, result, query, result.outliers, absent)


def _sample(
    call: Call,
    result: Result,
    query: cells.SampleQuery,
    read: Callable[[], CellSample | None],
    if_absent: str,
) -> Response:
    def view() -> object:
        sample = read()
        if sample is None:
            raise _not_computed(if_absent)
        return cells.sample(result.tensor, sample, query)

    return _view(call, _BYTES_A_SAMPLED_CELL * min(query.limit, result.outline.observed), view)


def _own_components(result: Result) -> int:
    summary = result.job.result
    return summary.parafac.components if summary and summary.parafac else 0


def _parafac_bytes(result: Result, components: int) -> int:
    """The factors, those of two halves, and a copy on its way out."""
    return 4 * 8 * sum(result.shape) * components


def _not_computed(detail: str) -> Problem:
    return Problem(404, "not_computed", detail)


def _view(call: Call, size: int, view: Callable[[], object]) -> Response:
    return Delivery(call, size, lambda: call.compute(lambda: as_json(view())))


def _file(
    call: Call, result: Result, what: str, size: int, make: Callable[[], Download]
) -> Response:
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", PurePath(result.outline.name or "").stem).strip("-")
    name = f"{stem[:80] or result.job.id[:8]}-{what}"
    return Delivery(call, size, lambda: call.export(make), name)
