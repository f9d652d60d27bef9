"""Which service a client command talks to."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from app.cli.outcome import uninterrupted
from app.cli.terminal import ProgressBar

if TYPE_CHECKING:
    from app.cli.client import Client


def add_connection(
    parser: argparse.ArgumentParser, without_url: str, *, repeated: bool = False
) -> None:
    """Flags that are `repeated` after an action leave alone what was given before it."""

    def add(*names: str, default: object, **spec: Any) -> None:
        parser.add_argument(*names, default=argparse.SUPPRESS if repeated else default, **spec)

    # An abbreviation that works today would break when a flag is added.
    parser.allow_abbrev = False
    add(
        "--url",
        default=os.environ.get("TENSORFILL_URL"),
        help=f"the service's address (default: $TENSORFILL_URL, else {without_url})",
    )
    add(
        "--api-key",
        default=os.environ.get("TENSORFILL_API_KEY"),
        metavar="KEY",
        help="the key, if the service needs one (default: $TENSORFILL_API_KEY)",
    )
    add("--json", default=False, action="store_true", help="print one JSON object, for scripts")
    add("-q", "--quiet", default=False, action="store_true", help="show no progress")


@contextmanager
def connect(url: str | None, key: str | None, bar: ProgressBar) -> Iterator[Client]:
    """A client of the service at `url` or, without one, of a service that lasts for the block."""
    from app.cli.client import Client
    from app.cli.embedded import embedded_service

    stack = ExitStack()
    try:
        if url:
            client = Client(url, key)
        else:
            with bar.showing("starting the service"):
                client = Client(stack.enter_context(embedded_service()), embedded=True)
        stack.callback(client.close)
        yield client
    finally:
        with uninterrupted():
            stack.close()
