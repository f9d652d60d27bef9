"""What every endpoint of /v1 is given: the service, and the caller's place in it."""

import asyncio
import difflib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from anyio import CancelScope
from fastapi import Depends, Request
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import ParamTypes
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.requests import ClientDisconnect

from app.api.access import RateLimiter, require_local
from app.api.bodies import Upload
from app.api.changes import Changes
from app.api.failures import shutting_down
from app.api.lanes import Lane
from app.api.problems import invalid
from app.api.reads import SharedReads
from app.config import Config
from app.formats import LabelledTensor, ReadOptions, read_tensor
from app.jobs import Backend

T = TypeVar("T")

_SMALL_FILE_BYTES = 4 << 20
_bearer = HTTPBearer(
    scheme_name="ApiKey",
    description="From `tensorfill keys create`. Not needed until the first key is made.",
    auto_error=False,
)


class Service:
    def __init__(self, config: Config, backend: Backend, stopping: asyncio.Event) -> None:
        self.config, self.backend, self.stopping = config, backend, stopping
        self.rate = RateLimiter(config.requests_per_minute)
        self.shared = SharedReads()
        self.changes = Changes(backend, self.shared)
        # Long work has lanes of its own: it cannot take the threads that answer status reads, a
        # small file does not wait behind large ones, and the memory of all of it is bounded.
        self.large_files, self.small_files, self.requests = Lane(2), Lane(3), Lane(2)
        self.computations, self.exports = Lane(2), Lane(3)


@dataclass(frozen=True)
class Call:
    """An admitted request."""

    service: Service
    owner: str

    @property
    def backend(self) -> Backend:
        return self.service.backend

    async def export(self, work: Callable[[], T]) -> T:
        return await self.service.exports.run(self.owner, work)

    async def compute(self, work: Callable[[], T]) -> T:
        return await self.service.computations.run(self.owner, work)

    async def read(self, size: int, work: Callable[[], T]) -> T:
        """Work on a body of so many bytes."""
        lane = self.service.small_files if size <= _SMALL_FILE_BYTES else self.service.large_files
        return await lane.run(self.owner, work)

    async def ingest(
        self, upload: Upload, options: ReadOptions, store: Callable[[LabelledTensor], T]
    ) -> T:
        def read_and_store() -> T:
            with read_tensor(upload.path, options, self.service.config) as tensor:
                return store(tensor)

        return await self.read(upload.path.stat().st_size, read_and_store)

    async def while_connected(self, request: Request, work: Awaitable[T]) -> T:
        """Await `work`, after the body has been read, but cancel it if the client leaves.

        That raises `ClientDisconnect`, and the server's stopping raises `UnavailableError`.
        """
        return await self.while_serving(_unless(_departure(request), ClientDisconnect(), work))

    async def while_serving(self, work: Awaitable[T]) -> T:
        return await _unless(self.service.stopping.wait(), shutting_down(), work)


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


async def _unless(event: Awaitable[object], error: Exception, work: Awaitable[T]) -> T:
    """The outcome of `work`, or `error` if `event` comes first. Either way `work` has ended."""
    working, watching = asyncio.ensure_future(work), asyncio.ensure_future(event)
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
    finally:
        watching.cancel()
        if working.cancel():
            with CancelScope(shield=True):
                await asyncio.wait([working])
    if working.cancelled():
        raise error
    return working.result()


async def _admit(
    request: Request,
    credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> Call:
    service: Service = request.state.service
    token = credentials.credentials if credentials else None
    caller = await service.shared(service.backend.keys.authenticate, token)
    if caller.anonymous:
        require_local(request, service.config)
    request.state.owner = caller.owner
    service.rate.admit(caller.owner)
    if request.scope["query_string"]:
        _refuse_unknown_options(request)
    return Call(service, caller.owner)


Admitted = Annotated[Call, Depends(_admit)]


def _refuse_unknown_options(request: Request) -> None:
    """An ignored misspelling would give an answer to a different question."""
    known = [
        parameter.alias
        for parameter in get_flat_params(request.scope["route"].dependant)
        if getattr(parameter.field_info, "in_", None) in (None, ParamTypes.query)
    ]
    for name in request.query_params:
        if name not in known:
            near = difflib.get_close_matches(name[:80], known, n=1)
            advice = f"did you mean {near[0]!r}? " if near else ""
            raise invalid(
                f"Unknown query option {name[:80]!r}: {advice}"
                f"this route takes {', '.join(known) or 'none'}."
            )
        if len(request.query_params.getlist(name)) > 1:
            raise invalid(
                f"The query gives {name!r} twice: give it once, with commas between a list's items."
            )
