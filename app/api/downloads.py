"""Large replies, whose memory and temporary files are bounded for each owner and for all."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.api.context import Call
from app.formats import Download
from app.formats.arrays.documents import stream_json
from app.store import TooManyError

log = logging.getLogger("tensorfill.api")

_OWNERS = 4
"""It takes so many to use the whole allowance."""
_FOR_LARGE = 0.75
"""The rest is kept for small replies, which therefore never wait behind large ones."""
_SMALL_BYTES = 1 << 22
_PIECE_BYTES = 1 << 18
_UNREAD_SECONDS = 3
"""A request waits its turn behind downloads that move, and is refused behind those that do not."""


@dataclass(eq=False)
class _Hold:
    owner: str
    size: float
    unread_since: float = math.inf


class Allowance:
    """The bytes that open downloads hold. It belongs to the event loop."""

    def __init__(self) -> None:
        self._holds: set[_Hold] = set()
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def hold(self, call: Call, size: float, request: Request) -> AsyncIterator[_Hold]:
        """A download that needs more than its owner may hold takes all of that."""
        total = call.service.config.max_download_bytes * (_FOR_LARGE if size > _SMALL_BYTES else 1)
        hold = _Hold(call.owner, min(size, total / _OWNERS))
        while in_the_way := self._in_the_way(hold, total):
            if all(time.monotonic() - other.unread_since > _UNREAD_SECONDS for other in in_the_way):
                raise TooManyError(
                    "downloads_limit",
                    "Open downloads that are not being read take all the room for downloads. Read "
                    "or close yours, or have the operator raise TENSORFILL_MAX_DOWNLOAD_BYTES.",
                )
            with suppress(TimeoutError):
                await call.while_serving(asyncio.wait_for(self._freed.wait(), 1))
            # Asking would swallow a body that is still to be read.
            if request.method == "GET" and await request.is_disconnected():
                raise ClientDisconnect
        self._holds.add(hold)
        try:
            yield hold
        finally:
            self._holds.remove(hold)
            self._freed.set()
            self._freed.clear()

    def _in_the_way(self, hold: _Hold, total: float) -> list[_Hold]:
        own = [other for other in self._holds if other.owner == hold.owner]
        for others, most in ((own, total / _OWNERS), (list(self._holds), total)):
            if hold.size + sum(other.size for other in others) > most:
                return others
        return []


class Delivery(Response):
    """A download that is made once there is room for `size` bytes, and sent as it is read.

    `make` does its refusing before it returns, so that a refusal is still a proper error.
    """

    def __init__(
        self,
        call: Call,
        size: float,
        make: Callable[[], Awaitable[Download]],
        stem: str | None = None,
    ) -> None:
        super().__init__()
        self._call, self._size, self._make, self._stem = call, size, make, stem

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        allowance: Allowance = request.state.downloads
        async with allowance.hold(self._call, self._size, request) as hold:
            download = await self._make()
            pieces = _pieces(download.chunks)
            try:
                await self._send(download, pieces, request, send, hold)
            finally:
                # Temporary files go now, and not when the collector finds them.
                with suppress(ValueError):  # At shutdown, a thread may still be in it.
                    getattr(download.chunks, "close", lambda: None)()

    async def _send(
        self, download: Download, pieces: Iterator[bytes], request: Request, send: Send, hold: _Hold
    ) -> None:
        piece = await run_in_threadpool(next, pieces)
        headers = self._describe(download, len(piece) if len(piece) < _PIECE_BYTES else None)
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        while True:
            more = len(piece) == _PIECE_BYTES
            hold.unread_since = time.monotonic()
            try:
                async with asyncio.timeout(self._call.service.config.download_stall_seconds):
                    await send({"type": "http.response.body", "body": piece, "more_body": more})
            except TimeoutError:
                log.warning("a download was not read, and is cut off")
                return
            hold.unread_since = math.inf
            if not more or await request.is_disconnected():
                return
            piece = await run_in_threadpool(next, pieces)

    def _describe(self, download: Download, size: int | None) -> list[tuple[bytes, bytes]]:
        text = download.media_type.startswith("text/") and "charset" not in download.media_type
        headers = {"content-type": download.media_type + "; charset=utf-8" * text}
        if (size := download.size or size) is not None:
            headers["content-length"] = str(size)
        if self._stem:
            how = "inline" if download.extension == "json" else "attachment"
            headers["content-disposition"] = f'{how}; filename="{self._stem}.{download.extension}"'
        return [(name.encode(), value.encode()) for name, value in headers.items()]


def as_json(document: object) -> Download:
    return Download(stream_json(document), "application/json", "json")


def _pieces(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Even pieces, so that a slow reader shows progress, and then a shorter one as the last."""
    pending = bytearray()
    for chunk in chunks:
        rest = memoryview(chunk)
        while len(rest) >= (room := _PIECE_BYTES - len(pending)):
            yield bytes(pending) + rest[:room]
            pending, rest = bytearray(), rest[room:]
        pending += rest
    yield bytes(pending)
