"""What every endpoint of /v1 is given: the service, and the caller's place in it."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import ParamTypes
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.api.access import RateLimiter, require_local
from app.api.bodies import Upload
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


@dataclass(frozen=True)
class Service:
    config: Config
    backend: Backend
    rate: RateLimiter
    shared: SharedReads = field(default_factory=SharedReads)
    # Long work has lanes of its own: it cannot take the threads that answer status reads, a small
    # file does not wait behind large ones, and the memory of all of it together is bounded.
    large_files: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    small_files: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(4))
    computations: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(4))
    exports: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(4))

    async def export(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self.exports)

    async def compute(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self.computations)

    async def ingest(
        self, upload: Upload, options: ReadOptions, store: Callable[[LabelledTensor], T]
    ) -> T:
        def read_and_store() -> T:
            with read_tensor(upload.path, options, self.config) as tensor:
                return store(tensor)

        small = upload.path.stat().st_size <= _SMALL_FILE_BYTES
        lane = self.small_files if small else self.large_files
        return await to_thread.run_sync(read_and_store, limiter=lane)


@dataclass(frozen=True)
class Call:
    """An admitted request."""

    service: Service
    owner: str

    @property
    def backend(self) -> Backend:
        return self.service.backend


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
