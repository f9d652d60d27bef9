"""Requests to a service: streamed, and repeated where that is safe."""

import json
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

import httpx

from tensorfill.errors import Error, InputError, ServiceError

Json = dict[str, Any]
Value = TypeVar("Value")
Transferred = Callable[[int, int | None], None]
"""Called with the bytes so far and, if it is known, their total."""

_CHUNK_BYTES = 1 << 20
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# The service may take minutes to read a large file or to begin writing one.
_LONG = httpx.Timeout(None, connect=10)
_USUAL = httpx.Timeout(60, connect=10)
_BRIEF = httpx.Timeout(5)
_PASSING = (429, 502, 503, 504)
# What has never answered as a service may be a wrong address, which no waiting mends.
_FIRST_PATIENCE_SECONDS = 3


class _Passing(ServiceError):
    """A failure that may be over soon."""

    retry_after = 0.0


class Service:
    """Every failure is raised as an `Error`."""

    def __init__(self, url: str, key: str | None = None, patience: float = 120) -> None:
        self._address, self._key, self._patience = _address(url), (key or "").strip(), patience
        if not (self._key.isascii() and self._key.isprintable()):
            raise ServiceError("invalid_key", "That is not an API key.")
        self.url = str(self._address.copy_with(userinfo=b"")).rstrip("/")
        self.reached = False
        self._http: httpx.Client | None = None

    def close(self) -> None:
        """A later request connects again."""
        if self._http:
            self._http.close()
        self._http = None

    def get(self, path: str, **query: Any) -> Json:
        query = {name: value for name, value in query.items() if value is not None}
        return self._patiently(lambda: self.call("GET", path, params=query, timeout=_LONG))

    def ask(self, path: str, body: Json) -> Json:
        """A POST that changes nothing."""
        return self._patiently(lambda: self.call("POST", path, json=body, timeout=_LONG))

    def call(self, method: str, path: str, **request: Any) -> Json:
        with self._open(method, path, **request) as reply:
            body = reply.read()
            return {} if reply.status_code == 204 else self._parse(body)

    def upload(self, file: IO[bytes], query: Json, progress: Transferred) -> Json:
        """Store a tensor. The file may be a pipe, which cannot be sent twice."""
        start = file.tell() if file.seekable() else None
        size = None if start is None else os.fstat(file.fileno()).st_size - start
        query = {name: str(text).encode(errors="replace").decode() for name, text in query.items()}

        def chunks() -> Iterator[bytes]:
            sent = 0
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
                progress(sent := sent + len(chunk), size)
            progress(sent, sent)

        def send() -> Json:
            if start is not None:
                file.seek(start)
            return self.call("POST", "/v1/tensors", params=query, content=chunks(), timeout=_LONG)

        # Asking first gets a wrong address or key refused before any of a large file is sent.
        self.get("/v1/tensors", limit=1)
        return send() if start is None else self._patiently(send)

    def submit(self, request: Json) -> Json:
        """One key serves every attempt, so a lost reply never makes a second job."""
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}

        def send() -> Json:
            return self.call("POST", "/v1/jobs", content=json.dumps(request), headers=headers)

        try:
            return self._patiently(send)
        except KeyboardInterrupt:
            with suppress(Error):  # The job may exist, although its id never reached us.
                self.cancel(send()["id"])
            raise

    def cancel(self, job_id: str) -> Json:
        return self.call("POST", f"/v1/jobs/{job_id}/cancel", timeout=_BRIEF)

    def discard(self, path: str) -> None:
        """Delete what is no longer needed. Failing to is no reason to fail a call."""
        with suppress(Error):
            self.call("DELETE", path, timeout=_BRIEF)

    def follow(self, job_id: str, changed: Callable[[Json], None]) -> Json:
        """The job once it has ended. Jobs outlast a restart of the service, and so does this."""

        def listen() -> Json | None:
            heard = False
            try:
                with self._open("GET", f"/v1/jobs/{job_id}/events") as reply:
                    for document in map(self._parse, _event_data(reply.iter_bytes())):
                        if "detail" in document:
                            raise _refusal(document)
                        if document["finished_at"]:
                            return document
                        heard = True
                        changed(document)
            except _Passing:
                if not heard:
                    raise
            return None

        while (job := self._patiently(listen)) is None:
            time.sleep(0.2)
        return job

    def download(self, path: str, query: Json, file: IO[bytes], progress: Transferred) -> None:
        def fetch() -> None:
            file.seek(0)
            file.truncate()
            with self._open("GET", path, params=query, timeout=_LONG) as reply:
                size = int(reply.headers.get("Content-Length", 0)) or None
                for chunk in reply.iter_bytes():
                    file.write(chunk)
                    progress(reply.num_bytes_downloaded, size)

        self._patiently(fetch)

    def _patiently(self, attempt: Callable[[], Value]) -> Value:
        """Repeat a harmless request while the service is busy or away."""
        since, pause = None, 0.25
        while True:
            try:
                return attempt()
            except _Passing as error:
                since = since or time.monotonic()
                wait = max(pause, error.retry_after)
                patience = self._patience
                if not self.reached:
                    patience = min(patience, _FIRST_PATIENCE_SECONDS)
                if time.monotonic() + wait > since + patience:
                    raise ServiceError(error.code, error.detail, error.problem) from None
            time.sleep(wait)
            pause = min(2 * pause, 4)

    @contextmanager
    def _open(self, method: str, path: str, **request: Any) -> Iterator[httpx.Response]:
        self._http = self._http or httpx.Client(
            base_url=self._address,
            headers={"Authorization": f"Bearer {self._key}"} if self._key else {},
            timeout=_USUAL,
            # A proxy could not reach this machine's loopback, and must not see what goes there.
            trust_env=self._address.host not in _LOOPBACK,
        )
        try:
            with self._http.stream(method, path, **request) as reply:
                if not reply.is_success:
                    raise self._failure(reply)
                self.reached = True
                yield reply
        except httpx.RequestError as error:
            absent = isinstance(error, httpx.ConnectError) and not self.reached
            cause = str(error).rstrip(".") or type(error).__name__
            advice = " Check the address, or start one with 'tensorfill serve'." if absent else ""
            message = f"No answer from the service at {self.url}: {cause}.{advice}"
            raise (ServiceError if absent else _Passing)("unreachable", message) from None

    def _failure(self, reply: httpx.Response) -> Error:
        if reply.headers.get("Content-Type", "").startswith("application/problem+json"):
            self.reached |= reply.status_code == 429
            error = _refusal(self._parse(reply.read()))
        else:
            target = f" to {reply.headers['Location']}" if "Location" in reply.headers else ""
            kind = _Passing if reply.status_code in _PASSING else ServiceError
            error = self._stranger(f"{reply.status_code} {reply.reason_phrase}{target}", kind)
        if isinstance(error, _Passing) and (wait := reply.headers.get("Retry-After", "")).isdigit():
            error.retry_after = float(wait)
        return error

    def _parse(self, body: bytes) -> Json:
        with suppress(ValueError):
            if isinstance(document := json.loads(body), dict):
                return document
        raise self._stranger("something other than JSON")

    def _stranger(self, answer: str, kind: type[ServiceError] = ServiceError) -> Error:
        message = f"{self.url} answered {answer}. Is that a tensorfill service?"
        return kind("unexpected_reply", message)


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 1 << 16:
            return address
    raise InputError("invalid_url", "Give the service's address, such as http://localhost:8000.")


def _event_data(chunks: Iterator[bytes]) -> Iterator[bytes]:
    # Split as bytes: as text, a line separator within a JSON string would end the line too.
    rest = b""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        yield from (line.removeprefix(b"data:") for line in lines if line.startswith(b"data:"))


def _refusal(problem: Json) -> Error:
    status, code = problem.setdefault("status", 500), problem.get("code", "refused")
    # A refit that has timed out would only do so again.
    passing = status in _PASSING and code != "refit_timeout"
    kind = InputError if status == 422 else _Passing if passing else ServiceError
    return kind(code, str(problem.get("detail")), problem)
