"""One file on its way to a result, in this process or on a service."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Protocol

from app.cli.connection import connect, display
from app.cli.flags import Json

if TYPE_CHECKING:
    from tensorfill.progress import Display
    from tensorfill.solution import Solution


class Run(Protocol):
    tensor: Json
    """As the API describes it, like `job`."""
    job: Json
    display: Display
    most_cells: int
    """A larger tensor cannot be written whole."""

    @property
    def solution(self) -> Solution: ...

    def solve(self, settings: Json) -> None:
        """Returns once the job has succeeded. A signal cancels it."""

    def write(self, route: str, query: Json, file: IO[bytes]) -> None:
        """What the API gives at this route of the job."""


@contextmanager
def open_run(
    options: argparse.Namespace, file: IO[bytes], query: Json, model: str | None = None
) -> Iterator[Run]:
    """`model` is a job on the service, or else a file."""
    if options.url:
        from app.cli.on_service import ServiceRun
        from tensorfill.remote import uploaded

        shown = display(options)
        with connect(options) as service, uploaded(service, file, query, shown) as tensor:
            yield ServiceRun(service, tensor, shown, model, quiet=options.quiet)
    else:
        from app.cli.in_process import read_file

        with read_file(file, query, display(options), model) as run:
            yield run
