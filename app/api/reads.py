"""Lets the many clients that watch jobs cost the database as little as one."""

import asyncio
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

from starlette.concurrency import run_in_threadpool

T = TypeVar("T")


class SharedReads:
    """Runs a blocking read once for all who ask for it together.

    This is no cache: a caller only joins a read that has yet to start, so it sees every write made
    before its call.
    """

    def __init__(self) -> None:
        self._waiting: dict[Hashable, asyncio.Task[Any]] = {}
        self._running: dict[Hashable, asyncio.Task[Any]] = {}
        self._wanted: dict[Hashable, set[str]] = {}

    async def among(self, read: Callable[..., Mapping[str, T]], owner: str, name: str) -> T | None:
        """One item of `read(owner, names)`, which fetches all that are asked for together."""
        self._wanted.setdefault((read, owner), set()).add(name)
        return (await self(read, owner)).get(name)

    async def __call__(self, read: Callable[..., T], *arguments: Hashable) -> T:
        key = (read, *arguments)
        if key not in self._waiting:
            self._waiting[key] = asyncio.create_task(self._run(key))
        # Shielded, so that one client's disconnecting does not cancel the others' read.
        result: T = await asyncio.shield(self._waiting[key])
        return result

    async def _run(self, key: tuple[Any, ...]) -> Any:
        if key in self._running:
            await asyncio.wait([self._running[key]])
        self._running[key] = self._waiting.pop(key)
        names = [self._wanted.pop(key)] if key in self._wanted else []
        try:
            return await run_in_threadpool(*key, *names)
        finally:
            del self._running[key]
