"""Waiting for a worker to refit PARAFAC. The refit lasts no longer than its request."""

import asyncio
from contextlib import suppress
from weakref import WeakValueDictionary

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from app.api.context import Call
from app.api.problems import Problem
from app.jobs import Result
from app.store import ServiceError
from solvers.result import Parafac


class RefitQueue:
    """Lets each owner have one refit at a time, so that theirs take at most one slot."""

    def __init__(self) -> None:
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def fit(self, call: Call, request: Request, result: Result, components: int) -> Parafac:
        seconds = call.service.config.max_refit_seconds
        try:
            async with asyncio.timeout(seconds):
                return await call.while_connected(request, self._fit(call, result, components))
        except TimeoutError:
            raise Problem(
                503,
                "refit_timeout",
                f"No worker finished the refit in {seconds:g} s (TENSORFILL_MAX_REFIT_SECONDS). "
                "Try again when they are less busy, or submit the job again with "
                f"'parafac_components': {components}.",
                {"Retry-After": "30"},
            ) from None

    async def _fit(self, call: Call, result: Result, components: int) -> Parafac:
        jobs, owner = call.backend.jobs, call.owner
        async with self._turns.setdefault(owner, asyncio.Lock()):
            submitting = asyncio.ensure_future(
                run_in_threadpool(
                    jobs.refits.submit,
                    owner,
                    result.job,
                    result.outline,
                    components,
                    sparse=result.sparse,
                )
            )
            try:
                # Shielded, so that a refit that is being queued can still be deleted.
                refit_id = await asyncio.shield(submitting)
                await call.service.changes.wait(owner, refit_id)
                return await run_in_threadpool(jobs.refits.read, owner, refit_id)
            finally:
                with suppress(ServiceError):  # Then the sweep deletes it.
                    await run_in_threadpool(jobs.delete, owner, await submitting)
