"""Uploading, listing and looking at tensors."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import cells, openapi
from app.api.bodies import receive_upload
from app.api.context import Admitted
from app.api.schemas import PageQuery, Tensor, TensorPage, UploadQuery

router = APIRouter(prefix="/v1/tensors", tags=["Tensors"], responses=openapi.PROBLEMS)


@router.post("", status_code=201, openapi_extra=openapi.TENSOR_BODY)
async def upload_tensor(
    call: Admitted, query: Annotated[UploadQuery, Query()], request: Request, response: Response
) -> Tensor:
    """The format is recognised from the content. The reply's `reading` says how it was read."""
    async with receive_upload(request, call.service.config) as upload:
        name = query.tensor_name(upload.name)
        tensor = await call.service.ingest(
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
def get_tensor(call: Admitted, tensor_id: str) -> Tensor:
    return Tensor.of(call.backend.tensors.get(call.owner, tensor_id))


@router.delete("/{tensor_id}", status_code=204)
def delete_tensor(call: Admitted, tensor_id: str, with_jobs: bool = False) -> None:
    """Refused while a job refers to the tensor, unless `with_jobs` deletes those jobs too."""
    call.backend.tensors.delete(call.owner, tensor_id, with_jobs=with_jobs)


@router.get("/{tensor_id}/slice")
async def get_tensor_slice(
    call: Admitted, tensor_id: str, query: Annotated[cells.SliceQuery, Query()]
) -> cells.Slice:
    """The observations on one fibre or slice."""

    def view() -> cells.Slice:
        tensor = call.backend.tensors.get(call.owner, tensor_id)
        return cells.tensor_slice(tensor, call.backend.tensors.cells(tensor), query)

    return await call.service.compute(view)


@router.get("/{tensor_id}/gaps")
async def get_gaps(
    call: Admitted, tensor_id: str, query: Annotated[cells.ViewQuery, Query()]
) -> cells.GapMap:
    """Where the gaps are, seen along one mode or two."""

    def view() -> cells.GapMap:
        tensor = call.backend.tensors.get(call.owner, tensor_id)
        return cells.gap_map(tensor, call.backend.tensors.cells(tensor), query)

    return await call.service.compute(view)
