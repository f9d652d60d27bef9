"""The HTTP server around the application."""

import gc
import socket
import sys
from collections.abc import Callable

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.api.factory import create_app
from app.config import Config

_MOST_HEAD_BYTES = 1 << 20
_DISCARDED_BYTES_A_SECOND = 50e6


class _Protocol(HttpToolsProtocol):
    """Bounds what uvicorn reads without asking the application: headers, and refused bodies."""

    _head_bytes: int | None = None

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        super().on_body(body)
        if self.cycle.response_complete and not self.flow.read_paused:
            # It is read only so that the client gets to the reply. At full speed, that would
            # keep the event loop from all other connections.
            self.flow.pause_reading()
            self.loop.call_later(len(body) / _DISCARDED_BYTES_A_SECOND, self._resume)

    def _resume(self) -> None:
        if not self.transport.is_closing():
            self.flow.resume_reading()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None and not self.transport.is_closing():
            self._head_bytes += len(data)
            if self._head_bytes > _MOST_HEAD_BYTES:
                self.send_400_response("The request's address and headers are over 1 MB.")


class Server(uvicorn.Server):
    def __init__(self, config: Config, on_ready: Callable[[], object]) -> None:
        self._app, self._on_ready = create_app(config), on_ready
        super().__init__(
            uvicorn.Config(
                self._app,
                http=_Protocol,
                ws="none",
                log_config=None,
                access_log=False,
                timeout_graceful_shutdown=2,
            )
        )

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        # A full collection would walk every imported module, and stall all requests.
        gc.freeze()
        # A read gives up the interpreter's lock dozens of times, and each time waits this long
        # for a thread that computes.
        sys.setswitchinterval(0.0002)
        if self.started:
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.stopping.set()  # uvicorn tells the application only after its requests.
        await super().shutdown(sockets)
