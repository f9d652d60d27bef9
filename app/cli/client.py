"""The HTTP API, as the client commands use it."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, TypeVar

import httpx

from app.cli.flags import READING, SETTINGS, Json, flag, with_flags
from app.cli.outcome import ClientError, Exit

Value = TypeVar("Value")
Transferred = Callable[[int, int | None], None]
"""Called with the bytes so far and, if it is known, their total."""

_CHUNK_BYTES = 1 << 20
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# The service may take minutes to read a large file or to begin writing one.
_LONG = httpx.Timeout(None, connect=10)
_USUAL = httpx.Timeout(60, connect=10)
_BRIEF = httpx.Timeout(5)
_PATIENCE_SECONDS = 120


class Client:
    """Every failure is raised as a `ClientError`."""

    def __init__(self, url: str, key: str | None = None, *, embedded: bool = False) -> None:
        address = _address(url)
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ClientError(Exit.UNAUTHORIZED, "invalid_key", "That is not an API key.")
        self.embedded = embedded
        self._shown_url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._reached = False
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=_USUAL,
            # A proxy could not reach this machine's loopback, and must not see what goes there.
            trust_env=address.host not in _LOOPBACK,
        )

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, **query: Any) -> Json:
        query = {name: value for name, value in query.items() if value is not None}
        return self._patiently(lambda: self.call("GET", path, params=query, timeout=_LONG))

    def call(self, method: str, path: str, **request: Any) -> Json:
        with self._open(method, path, **request) as reply:
            body = reply.read()
            return {} if reply.status_code == 204 else self._parse(body)

    def upload(self, file: BinaryIO, query: Json, progress: Transferred) -> Json:
        """Store a tensor. The file may be a pipe."""
        size = os.fstat(file.fileno()).st_size if file.seekable() else None

        def chunks() -> Iterator[bytes]:
            sent = 0
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
                progress(sent := sent + len(chunk), size)
            progress(sent, sent)

        # Asking first gets a wrong address or key refused before any of a large file is sent.
        self.get("/v1/tensors", limit=1)
        query = {name: str(text).encode(errors="replace").decode() for name, text in query.items()}
        return self.call("POST", "/v1/tensors", params=query, content=chunks(), timeout=_LONG)

    def submit(self, tensor_id: str, settings: Json, metadata: Json) -> Json:
        body = json.dumps({"tensor_id": tensor_id, "settings": settings, "metadata": metadata})
        headers = {"Content-Type": "application/json"}
        return self.call("POST", "/v1/jobs", content=body, headers=headers)

    def cancel(self, job_id: str) -> Json:
        return self.call("POST", f"/v1/jobs/{job_id}/cancel", timeout=_BRIEF)

    def discard_tensor(self, tensor_id: str) -> None:
        """Delete an upload unless a job needs it. Failing to is no reason to fail a command."""
        with suppress(ClientError):
            self.call("DELETE", f"/v1/tensors/{tensor_id}", timeout=_BRIEF)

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
            except ClientError as error:
                if not heard or error.exit_code != Exit.UNAVAILABLE:
                    raise
            return None

        while (job := self._patiently(listen)) is None:
            time.sleep(0.2)
        return job

    def download(self, path: str, query: Json, file: BinaryIO, progress: Transferred) -> None:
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
        """Repeat a harmless request while a service that was there is busy or away."""
        deadline, pause = None, 0.25
        while True:
            try:
                return attempt()
            except ClientError as error:
                deadline = deadline or time.monotonic() + _PATIENCE_SECONDS
                may_return = error.exit_code == Exit.UNAVAILABLE and not self.embedded
                if not (may_return and self._reached and time.monotonic() < deadline):
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 4)

    @contextmanager
    def _open(self, method: str, path: str, **request: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **request) as reply:
                if not reply.is_success:
                    raise self._failure(reply)
                self._reached = True
                yield reply
        except httpx.RequestError as error:
            cause = str(error).rstrip(".") or type(error).__name__
            advice = "" if self._reached else " Check --url, or start one with 'tensorfill serve'."
            message = f"No answer from the service at {self._shown_url}: {cause}.{advice}"
            raise ClientError(Exit.UNAVAILABLE, "unreachable", message) from None

    def _failure(self, reply: httpx.Response) -> ClientError:
        if reply.headers.get("Content-Type", "").startswith("application/problem+json"):
            self._reached |= reply.status_code == 429
            return _refusal(self._parse(reply.read()))
        target = f" to {reply.headers['Location']}" if "Location" in reply.headers else ""
        return self._stranger(f"{reply.status_code} {reply.reason_phrase}{target}")

    def _parse(self, body: bytes) -> Json:
        with suppress(ValueError):
            if isinstance(document := json.loads(body), dict):
                return document
        raise self._stranger("something other than JSON")

    def _stranger(self, answer: str) -> ClientError:
        message = f"{self._shown_url} answered {answer}. Is that a tensorfill service?"
        return ClientError(Exit.UNAVAILABLE, "unexpected_reply", message)


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 1 << 16:
            return address
    message = "--url needs an address such as http://localhost:8000."
    raise ClientError(Exit.REFUSED, "invalid_url", message)


def _event_data(chunks: Iterator[bytes]) -> Iterator[bytes]:
    # Split as bytes: as text, a line separator within a JSON string would end the line too.
    rest = b""
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        yield from (line.removeprefix(b"data:") for line in lines if line.startswith(b"data:"))


def _refusal(problem: Json) -> ClientError:
    """A problem document in the command line's terms."""
    status, code = problem.get("status", 500), problem.get("code", "refused")
    if code == "key_required":
        message = "The service needs an API key: set TENSORFILL_API_KEY, or give --api-key."
    elif problem.get("errors"):
        message = "; ".join(map(_field_error, problem["errors"]))
    else:
        message = with_flags(str(problem.get("detail")), quoted_settings=code != "invalid_data")
    if status in (401, 403):
        exit_code = Exit.UNAUTHORIZED
    elif status == 500:
        exit_code, message = Exit.FAILED, f"{message} (request_id {problem.get('request_id')})"
    else:
        exit_code = Exit.UNAVAILABLE if status == 429 or status > 500 else Exit.REFUSED
    return ClientError(exit_code, code, message)


def _field_error(error: Json) -> str:
    names = [part for part in error["location"].split(".") if part in READING or part in SETTINGS]
    place = flag(names[0]) if names else error["location"]
    return ("" if place == "settings" else f"{place}: ") + with_flags(error["message"])
