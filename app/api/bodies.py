"""Request bodies, read only after authentication. A file is never whole in memory.

The content type matters only for telling multipart from raw: `curl -d` and `--data-binary` label
everything as a form.
"""

import codecs
import io
import tempfile
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeVar, get_args

from pydantic import BaseModel, SkipValidation, ValidationError
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from app.api.large_json import PARSED_BYTES, check_beginning
from app.api.problems import MOST_FIELD_ERRORS, Problem, invalid, invalid_fields
from app.config import Config

_WRITE_BYTES = 1 << 20

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Upload:
    """A file on disk, with the form fields that came beside it."""

    path: Path
    name: str | None = None
    fields: dict[str, bytearray] = field(default_factory=dict)


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


@asynccontextmanager
async def receive_object(request: Request, config: Config) -> AsyncIterator[IO[bytes]]:
    """A JSON object, unparsed: in memory if it is small, and otherwise in a named file."""
    with ExitStack() as stack:
        file: IO[bytes] = io.BytesIO()
        async for piece in pieces(request, config, "max_request_bytes"):
            if not file.tell() and piece.removeprefix(codecs.BOM_UTF8).lstrip()[:1] != b"{":
                raise invalid(
                    "The body must be a JSON object: see /docs. "
                    "A file goes to /v1/tensors, or to /v1/jobs as the form field 'file'."
                )
            if not isinstance(file, io.BytesIO):
                await run_in_threadpool(file.write, piece)
            elif file.write(piece) and file.tell() > PARSED_BYTES:
                held = file.getvalue()
                await run_in_threadpool(check_beginning, held)
                file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="upload-"))
                await run_in_threadpool(file.write, held)
        yield file


def validate(model: type[Model], value: Any) -> Model:
    try:
        return model.model_validate(_few_unknown_keys(model, value))
    except ValidationError as error:
        raise invalid_fields(error.errors(include_input=False, include_url=False)) from None


def _few_unknown_keys(model: type[BaseModel], value: Any) -> Any:
    """pydantic would make an error of every unknown key, and only the first few are shown."""
    if not isinstance(value, dict):
        return value
    unknown, kept = dict(value), {}
    for name, info in model.model_fields.items():
        kinds = get_args(info.annotation) or [info.annotation]
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        for key in {name, info.alias} & unknown.keys():
            given = unknown.pop(key)
            skipped = any(isinstance(mark, SkipValidation) for mark in info.metadata)  # type: ignore[misc]
            kept[key] = _few_unknown_keys(inner[0], given) if inner and not skipped else given
    return kept | dict(islice(unknown.items(), MOST_FIELD_ERRORS))


@asynccontextmanager
async def receive_upload(
    request: Request, config: Config, fields: tuple[str, ...] = ()
) -> AsyncIterator[Upload]:
    """Stream the raw body, or the form's `file`, to a file that lasts as long as the context."""
    with tempfile.NamedTemporaryFile(prefix="upload-") as file:
        upload = Upload(Path(file.name))
        form = _Form(request, upload, file, fields) if is_multipart(request) else None
        async for piece in pieces(request, config, "max_upload_bytes"):
            await run_in_threadpool(form.write if form else file.write, piece)
        if form:
            form.check_complete()
        file.flush()
        if not file.tell():
            raise invalid("The file is empty: send it as the body, or as the form field 'file'")
        yield upload


async def pieces(request: Request, config: Config, limit: str) -> AsyncIterator[bytes]:
    """The body in pieces large enough to be worth handing to a thread."""
    config.check(limit, int(request.headers.get("content-length", 0)), "The body has {} bytes")
    pending, size = bytearray(), 0
    async for chunk in request.stream():
        size += len(chunk)
        config.check(limit, size, "The body has {} bytes or more")
        pending += chunk
        if len(pending) >= _WRITE_BYTES:
            yield bytes(pending)
            pending.clear()
    yield bytes(pending)


class _Form:
    """Sends the part named `file` to disk and keeps the others, in whatever order they come."""

    def __init__(
        self, request: Request, upload: Upload, file: IO[bytes], fields: tuple[str, ...]
    ) -> None:
        self._upload, self._file, self._known = upload, file, ("file", *fields)
        self._seen: list[str] = []
        self._header, self._disposition = bytearray(), b""
        self._ended = False
        boundary = parse_options_header(request.headers["content-type"])[1].get(b"boundary")
        if not boundary:
            raise _malformed("its Content-Type has no boundary")
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_header_field": self._on_header_text,
                    "on_header_value": self._on_header_text,
                    "on_header_end": self._on_header_end,
                    "on_headers_finished": self._on_part,
                    "on_part_data": self._on_data,
                    "on_end": self._on_end,
                },
            )
        except FormParserError as error:
            raise _malformed(str(error)) from None

    def write(self, piece: bytes) -> None:
        try:
            self._parser.write(piece)
        except FormParserError as error:
            raise _malformed(str(error)) from None

    def check_complete(self) -> None:
        if not self._ended:
            raise _malformed("it ends before its last boundary")
        if "file" not in self._seen:
            raise invalid("The form has no field 'file': add one, as in curl -F file=@data.csv")

    def _on_header_text(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _on_header_end(self) -> None:
        name = b"content-disposition"
        if self._header.lower().startswith(name):
            self._disposition = bytes(self._header[len(name) :])
        self._header.clear()

    def _on_part(self) -> None:
        options = parse_options_header(self._disposition)[1]
        self._disposition = b""
        name = options.get(b"name", b"").decode(errors="replace")
        if name not in self._known:
            raise invalid(
                f"Unknown form field {name[:80]!r}: the form takes {', '.join(self._known)}, "
                "and reading options go in the query"
            )
        if name in self._seen:
            raise invalid(f"The form has two fields named {name!r}: send one")
        self._seen.append(name)
        if name == "file":
            self._upload.name = options.get(b"filename", b"").decode(errors="replace") or None

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        name = self._seen[-1]
        if name == "file":
            self._file.write(memoryview(data)[start:end])
            return
        text = self._upload.fields.setdefault(name, bytearray())
        text += data[start:end]
        if len(text) > PARSED_BYTES:
            detail = f"The form field {name!r} is over {PARSED_BYTES:,} bytes: shorten it"
            raise Problem(413, "too_large", detail)

    def _on_end(self) -> None:
        self._ended = True


def _malformed(reason: str) -> Problem:
    return Problem(400, "malformed_form", f"The multipart body cannot be read: {reason}")
