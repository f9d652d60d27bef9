"""A service's lists, and a job by the beginning of its id."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from app.cli.flags import Json
from app.cli.outcome import ClientError, Exit

if TYPE_CHECKING:
    from tensorfill.service import Service

LARGEST_PAGE = 1000
SHOWN_DIGITS = 12
_ID_DIGITS, _LEAST_DIGITS = 32, 4


def items(service: Service, path: str, **query: object) -> Iterator[Json]:
    cursor = None
    while True:
        page = service.get(path, cursor=cursor, **query)
        yield from page["items"]
        if not (cursor := page["next_cursor"]):
            return


def could_be_an_id(text: str) -> bool:
    return len(text) >= _LEAST_DIGITS and not text.strip("0123456789abcdef")


def find_job(service: Service, start: str) -> Json:
    if not could_be_an_id(start):
        message = f"{start!r} is not a job's id, nor its first {_LEAST_DIGITS} or more characters."
        raise ClientError(Exit.REFUSED, "invalid_flags", message)
    if len(start) >= _ID_DIGITS:
        return service.get(f"/v1/jobs/{start}")
    jobs = items(service, "/v1/jobs", limit=LARGEST_PAGE)
    # As many digits as the list shows will not match twice, so the search can end at the first.
    most = 1 if len(start) >= SHOWN_DIGITS else 2
    found = list(islice((job for job in jobs if job["id"].startswith(start)), most))
    if not found:
        raise ClientError(Exit.REFUSED, "not_found", f"No job's id begins with {start}.")
    if len(found) > 1:
        raise ClientError(Exit.REFUSED, "ambiguous_id", f"Several jobs' ids begin with {start}.")
    return found[0]
