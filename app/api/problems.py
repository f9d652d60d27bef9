"""Errors as RFC 9457 problem documents."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel, ConfigDict, JsonValue
from starlette.responses import Response

MEDIA_TYPE = "application/problem+json"
MOST_FIELD_ERRORS = 10


class FieldError(BaseModel):
    location: str
    message: str


class ProblemDocument(BaseModel):
    """The body of every error (RFC 9457)."""

    model_config = ConfigDict(title="Problem", use_attribute_docstrings=True)

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """The cause and the remedy."""
    code: str
    """A stable name for programs."""
    request_id: str
    """Finds the request in the service's log."""
    errors: list[FieldError] | None = None
    option: str | None = None
    """The reading option that settles an ambiguous file."""
    candidates: list[JsonValue] | None = None
    """Values that `option` could take."""
    checks: dict[str, bool | int] | None = None
    """What /readyz found."""


class Problem(Exception):
    """Raised anywhere in a request to answer with an error."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        headers: Mapping[str, str] | None = None,
        **members: Any,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        # A detail may quote the user's text, and a lone surrogate in it has no UTF-8 form.
        self.detail = detail.encode(errors="replace").decode()
        self.headers = headers
        self.members = members

    def json(self, request_id: str) -> str:
        document = ProblemDocument(
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            detail=self.detail,
            code=self.code,
            request_id=request_id,
            **self.members,
        )
        return document.model_dump_json(exclude_none=True)

    def response(self, request_id: str) -> Response:
        return Response(self.json(request_id), self.status, self.headers, MEDIA_TYPE)


def invalid(detail: str) -> Problem:
    return Problem(422, "invalid_request", detail)


def invalid_fields(errors: Iterable[Mapping[str, Any]]) -> Problem:
    """Word pydantic's errors, leaving out the input, which may be huge or secret."""
    messages: dict[str, list[str]] = {}
    for error in errors:
        if error["type"] == "extra_forbidden":
            path, message = error["loc"], "unknown key: remove it, or check its spelling in /docs"
        else:
            path = [part for part in error["loc"] if not _is_union_branch(part)]
            message = error["msg"].removeprefix("Value error, ")
        location = ".".join(str(part)[:80] for part in path) or "body"
        if location not in messages and len(messages) == MOST_FIELD_ERRORS:
            break
        messages.setdefault(location, []).append(message)
    fields = [
        FieldError(location=location, message=", or ".join(dict.fromkeys(alternatives)))
        for location, alternatives in messages.items()
    ]
    detail = "; ".join(f"{field.location}: {field.message}" for field in fields)
    return Problem(422, "invalid_request", detail, errors=fields)


def _is_union_branch(part: str | int) -> bool:
    """Pydantic adds the name of each type that it tried to an error's location."""
    return isinstance(part, str) and (
        part in ("str", "int", "float", "bool") or "[" in part or part.startswith("constrained-")
    )
