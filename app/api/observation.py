"""Gives every request an id, a log line and a timing, and every failure a problem document."""

import asyncio
import logging
import re
import secrets
import time
from http import HTTPMethod, HTTPStatus
from urllib.parse import urlsplit

from prometheus_client import Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.api.failures import as_problem, logger, shutting_down

_SAFE_ID = re.compile(r"[A-Za-z0-9_.:-]{1,64}")
_PROBES = ("/healthz", "/readyz", "/metrics")


def _make_relative(headers: MutableHeaders) -> None:
    """Behind a TLS proxy, the redirect for a trailing slash would lead the client to http://."""
    headers["location"] = urlsplit(headers["location"])._replace(scheme="", netloc="").geturl()


class Observer:
    """Plain ASGI, since Starlette's `BaseHTTPMiddleware` costs a task and a queue a request."""

    def __init__(self, app: ASGIApp, request_seconds: Histogram) -> None:
        self._app = app
        self._request_seconds = request_seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        offered = Headers(scope=scope).get("x-request-id", "")
        request_id = offered if _SAFE_ID.fullmatch(offered) else secrets.token_hex(8)
        scope.setdefault("state", {})["request_id"] = request_id
        status = 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                if status == HTTPStatus.TEMPORARY_REDIRECT:
                    _make_relative(MutableHeaders(scope=message))
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        started = time.perf_counter()
        with logs.context(request_id=request_id):
            try:
                await self._app(scope, receive, send_marked)
            except asyncio.CancelledError:
                # Only a stopping server cancels a request, and it would answer 500 in plain text.
                if not status:
                    reply = as_problem(shutting_down()).response(request_id)
                    await reply(scope, receive, send_marked)
            except Exception as error:
                if status:
                    # Too late for a reply: the broken connection marks the download as cut short.
                    raise
                await as_problem(error).response(request_id)(scope, receive, send_marked)
            finally:
                self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Neither the query nor a header is logged: a careless client may put its key in either.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._request_seconds.labels(method, route, status).observe(seconds)
        known = {**scope.get("path_params", {}), **scope["state"]}
        fields = {name: known[name] for name in ("owner", "job_id", "tensor_id") if name in known}
        logger.log(
            logging.DEBUG if route in _PROBES else logging.INFO,
            "request",
            extra={
                "method": method,
                "route": route,
                "status": status,
                "seconds": round(seconds, 4),
                **fields,
            },
        )
