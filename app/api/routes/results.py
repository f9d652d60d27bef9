"""What a job that has succeeded can give."""

import re
from itertools import chain
from pathlib import PurePath
from typing import Annotated, Any, Literal, get_args

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import Response, StreamingResponse

from app.api import cells, openapi
from app.api.bodies import receive_json
from app.api.context import Admitted
from app.api.problems import Problem
from app.formats import (
    Dim,
    Download,
    FactorFormat,
    TableForm,
    TensorFormat,
    write_parafac,
    write_tensor,
    write_tucker,
)
from app.jobs import Result
from solvers.settings import MAX_PARAFAC_COMPONENTS
from solvers.summary import Record

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Results"], responses=openapi.PROBLEMS)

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


class Parafac(Record):
    weights: list[float]
    factors: list[list[cells.Numbers]]
    fit: float
    core_consistency: float | None
    dims: list[Dim]


class Spectrum(Record):
    singular_values: list[list[float]]
    """Each mode's leading singular values, including those below the rank cut."""
    ranks: list[int]
    rank_threshold: float


def _result(call: Admitted, job_id: str) -> Result:
    return call.backend.jobs.result(call.owner, job_id)


Succeeded = Annotated[Result, Depends(_result)]


@router.get("/completed", responses=openapi.download(get_args(TensorFormat), Completed))
async def get_completed(
    call: Admitted,
    result: Succeeded,
    format: TensorFormat = "npy",
    observed: ObservedOption = "keep",
    bound: Annotated[
        Literal["lower", "upper"] | None,
        Query(description="One end of each cell's 90% interval, instead of its estimate."),
    ] = None,
    table: Annotated[
        TableForm | None, Query(description="A table's form, if not that of the upload.")
    ] = None,
) -> Response:
    """The whole tensor, streamed."""
    values = {None: result.fitted, "lower": result.lower, "upper": result.upper}[bound]
    if values is None:
        raise _not_computed(f"This job has no intervals: {_NEEDS_HOLDOUT}.")
    tensor = result.tensor

    def respond() -> Response:
        download = write_tensor(
            format,
            values,
            result.observations,
            tensor.dims,
            tensor.reading,
            keep_observed=observed == "keep",
            table=table,
        )
        return _stream(download, result, bound or "completed")

    return await call.service.export(respond)


@router.post("/entries", openapi_extra=openapi.ENTRIES_BODY)
async def get_entries(
    call: Admitted, result: Succeeded, request: Request, observed: ObservedOption = "keep"
) -> cells.Entries:
    """Chosen cells with their intervals, without loading the whole tensor."""
    asked = await receive_json(request, call.service.config, cells.EntriesRequest)
    return await call.service.compute(lambda: cells.entries(result, asked, observed))


@router.get("/slice")
async def get_slice(
    call: Admitted, result: Succeeded, query: Annotated[cells.ResultSliceQuery, Query()]
) -> cells.ResultSlice:
    """One fibre or slice: observed beside completed."""
    return await call.service.compute(lambda: cells.result_slice(result, query))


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
async def get_tucker(call: Admitted, result: Succeeded, format: FactorFormat = "json") -> Response:
    """The core, each mode's orthonormal factor, and the singular values."""
    return await call.service.export(
        lambda: _stream(write_tucker(format, result.tucker(), result.tensor.dims), result, "tucker")
    )


@router.get("/parafac", responses=openapi.download(get_args(FactorFormat), Parafac))
async def get_parafac(
    call: Admitted,
    result: Succeeded,
    format: FactorFormat = "json",
    components: Annotated[
        int | None,
        Query(ge=1, le=MAX_PARAFAC_COMPONENTS, description="Refit the stored core with this many."),
    ] = None,
) -> Response:
    """Components in descending weight; each factor's columns have unit norm."""

    def respond() -> Response:
        parafac = result.parafac(components)
        if parafac is None:
            raise _not_computed("This job has no PARAFAC factors: fit some with ?components=N.")
        return _stream(write_parafac(format, parafac, result.tensor.dims), result, "parafac")

    return await call.service.compute(respond)


@router.get("/holdout")
def get_holdout(result: Succeeded, query: Annotated[cells.SampleQuery, Query()]) -> cells.Sample:
    """A sample of the held-out cells, with what was predicted for them while they were hidden."""
    held_out = result.held_out()
    if held_out is None:
        raise _not_computed(f"This job held no cells out: {_NEEDS_HOLDOUT}.")
    return cells.sample(result.tensor, held_out, query)


@router.get("/outliers")
def get_outliers(result: Succeeded, query: Annotated[cells.SampleQuery, Query()]) -> cells.Sample:
    """The observed cells that the absolute loss found suspect."""
    outliers = result.outliers()
    if outliers is None:
        raise _not_computed("This job did not look for outliers: submit it with loss 'absolute'.")
    return cells.sample(result.tensor, outliers, query)


def _not_computed(detail: str) -> Problem:
    return Problem(404, "not_computed", detail)


def _stream(download: Download, result: Result, what: str) -> Response:
    """Blocks for the first chunk, so that a failure to start is still a proper error."""
    first = next(download.chunks, b"")
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", PurePath(result.tensor.name or "").stem).strip("-")
    name = f"{stem[:80] or result.job.id[:8]}-{what}.{download.extension}"
    disposition = "inline" if download.extension == "json" else "attachment"
    headers = {"Content-Disposition": f'{disposition}; filename="{name}"'}
    if download.size is not None:
        headers["Content-Length"] = str(download.size)
    return StreamingResponse(chain([first], download.chunks), 200, headers, download.media_type)
