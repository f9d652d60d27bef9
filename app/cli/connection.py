"""Which service a client command talks to."""

from __future__ import annotations

import argparse
import os
from contextlib import closing
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tensorfill.progress import Display
    from tensorfill.service import Service

DEFAULT_URL = "http://127.0.0.1:8000"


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


def connect(options: argparse.Namespace) -> closing[Service]:
    from tensorfill.service import Service

    return closing(Service(options.url or DEFAULT_URL, options.api_key))


def display(options: argparse.Namespace) -> Display:
    from tensorfill.progress import Display

    return Display(False if options.quiet else None)
