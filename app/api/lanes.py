"""Threads for long work, which owners share."""

import asyncio
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter, to_thread

T = TypeVar("T")


class Lane:
    """Runs so many pieces of work at once for one owner, and keeps a further place for the rest.

    An owner's backlog waits outside the common queue, so owners take turns in it.
    """

    def __init__(self, each: int) -> None:
        self._each, self._threads = each, CapacityLimiter(each + 1)
        self._owners = WeakValueDictionary[str, asyncio.Semaphore]()

    async def run(self, owner: str, work: Callable[[], T]) -> T:
        async with self._owners.setdefault(owner, asyncio.Semaphore(self._each)):
            return await to_thread.run_sync(work, limiter=self._threads)
