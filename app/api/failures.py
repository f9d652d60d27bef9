"""What each exception means to an HTTP client."""

import errno
import logging

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api.problems import Problem, invalid_fields
from app.formats import FormatError, TooLargeError
from app.store import ServiceError, UnavailableError

logger = logging.getLogger("tensorfill.api")

_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "5"},
    503: {"Retry-After": "2"},
}
_ROUTING = {
    404: ("not_found", "There is nothing at this address: /docs lists the routes."),
    405: ("method_not_allowed", "This address does not take that method: see /docs."),
}


def shutting_down() -> UnavailableError:
    return UnavailableError("shutting_down", "The service is stopping. Try again shortly.")


def as_problem(error: Exception) -> Problem:
    """An unforeseen error is logged, and none of its text reaches the client."""
    match error:
        case Problem():
            return error
        case ServiceError():
            return Problem(error.status, error.code, str(error), _HEADERS.get(error.status))
        case TooLargeError():
            return Problem(error.status, "too_large", str(error))
        case FormatError():
            return Problem(
                error.status,
                "invalid_data",
                str(error),
                option=error.option,
                candidates=error.candidates or None,
            )
        case RequestValidationError():
            return invalid_fields(error.errors())
        case HTTPException():
            code, detail = _ROUTING.get(error.status_code, ("bad_request", error.detail))
            return Problem(error.status_code, code, detail, error.headers)
        case ClientDisconnect():
            return Problem(400, "disconnected", "The connection closed before the reply.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            logger.error("no room for temporary files: %s", error.strerror)
            detail = (
                "The disk for temporary files is full, and nothing was stored. "
                "Try again when the operator has made room."
            )
            return Problem(507, "storage_full", detail)
    logger.error("request failed", exc_info=error)
    detail = "The service failed. Its log has the cause under this request_id."
    return Problem(500, "internal_error", detail)
