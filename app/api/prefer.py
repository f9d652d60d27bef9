"""The `Prefer: wait=N` header of RFC 7240."""

import re
from typing import Annotated

from fastapi import Header

MAX_WAIT_SECONDS = 3600

# One string, since generated clients cannot send a list. Routes read repeated headers too.
Prefer = Annotated[
    str | None,
    Header(description="`wait=N` holds the reply until the job ends, for at most N seconds."),
]

_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:[,;]|$)', re.IGNORECASE)


def wait_seconds(headers: list[str] | None) -> float | None:
    """The standard has a server ignore any preference that it does not understand."""
    match = _WAIT.search(",".join(headers or ()))
    return min(float(match[1]), MAX_WAIT_SECONDS) if match else None


def applied(seconds: float) -> str:
    """For `Preference-Applied`, where a number has no exponent."""
    return f"wait={seconds:f}".rstrip("0").rstrip(".")
