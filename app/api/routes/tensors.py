"""Uploading, listing and looking at tensors."""

from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Request, Response

from app import store
from app.api import cells, openapi
from app.api.bodies import receive_upload
from app.api.context import Admitted
from app.api.downloads import Delivery, as_json
from app.api.schemas import PageQuery, Tensor, TensorPage, UploadQuery
from app.formats import Dim, Download, axes_of
from solvers import Axis

_Query = TypeVar("_Query", bound=cells.ViewQuery)

router = APIRouter(prefix="/v1/tensors", tags=["Tensors"], responses=openapi.PROBLEMS)


@router.post("", status_code=201, openapi_extra=openapi.TENSOR_BODY)
async def upload_tensor(
    call: Admitted, query: Annotated[UploadQuery, Query()], request: Request, response: Response
) -> Tensor:
    """The format is recognised from the content. The reply's `reading` says how it was read."""
    async with receive_upload(request, call.service.config) as upload:
        name = query.tensor_name(upload.name)
        tensor = await call.ingest(
            upload,
            query.options(),
            lambda read: Tensor.of(call.backend.tensors.create(call.owner, read, name)),
        )
    request.state.tensor_id = tensor.id
    response.headers["Location"] = f"/v1/tensors/{tensor.id}"
    return tensor


@router.get("")
def list_tensors(call: Admitted, query: Annotated[PageQuery, Query()]) -> TensorPage:
    """Newest first."""
    page = call.backend.tensors.page(call.owner, limit=query.limit, cursor=query.cursor)
    return TensorPage(items=list(map(Tensor.of, page.items)), next_cursor=page.next_cursor)


@router.get("/{tensor_id}")
def get_tensor(call: Admitted, tensor_id: str, positions: bool = False) -> Tensor:
    """`positions` also gives those that the labels imply, such as seconds since 1970 for dates."""
    tensor = call.backend.tensors.get(call.owner, tensor_id)
    if positions:
        dims = list(map(_placed, tensor.dims, axes_of(tensor.dims, tensor.reading)))
        tensor = tensor.model_copy(update={"dims": dims})
    return Tensor.of(tensor)


@router.delete("/{tensor_id}", status_code=204)
def delete_tensor(call: Admitted, tensor_id: str, with_jobs: bool = False) -> None:
    """Refused while a job refers to the tensor, unless `with_jobs` deletes those jobs too."""
    call.backend.tensors.delete(call.owner, tensor_id, with_jobs=with_jobs)


@router.get("/{tensor_id}/slice", response_model=cells.Slice)
def get_tensor_slice(
    call: Admitted, tensor_id: str, query: Annotated[cells.SliceQuery, Query()]
) -> Response:
    """The observations on one fibre or slice."""
    return _view(call, tensor_id, cells.tensor_slice, query)


@router.get("/{tensor_id}/gaps", response_model=cells.GapMap)
def get_gaps(
    call: Admitted, tensor_id: str, query: Annotated[cells.ViewQuery, Query()]
) -> Response:
    """Where the gaps are, seen along one mode or two."""
    return _view(call, tensor_id, cells.gap_map, query)


def _placed(dim: Dim, axis: Axis) -> Dim:
    known = {"positions": axis.positions, "clock": axis.clock}
    return dim.model_copy(update={n: a.tolist() for n, a in known.items() if a is not None})


def _view(
    call: Admitted,
    tensor_id: str,
    view: Callable[[store.Tensor, store.ChunkedCells, _Query], object],
    query: _Query,
) -> Response:
    tensors = call.backend.tensors

    def make() -> Download:
        tensor = tensors.get(call.owner, tensor_id)
        return as_json(view(tensor, tensors.cells(tensor), query))

    size = cells.view_bytes(tensors.outline(call.owner, tensor_id).shape, query)
    return Delivery(call, size, lambda: call.compute(make))
