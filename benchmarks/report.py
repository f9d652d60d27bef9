"""Writes measured tables into the docs, so that a figure there is always one that was run."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

DOCS = Path(__file__).resolve().parent.parent / "docs"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head, *body = ("| " + " | ".join(map(str, line)) + " |" for line in [headers, *rows])
    return "\n".join([head, "|---" * len(headers) + "|", *body])


def machine() -> str:
    """The hardware and versions that a figure was measured on."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.machine()
    return (
        f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"NumPy {np.__version__}"
    )


def publish(page: str, name: str, markdown: str) -> None:
    """Print a section and put it between the page's `<!-- name -->` and `<!-- /name -->`."""
    print(markdown, end="\n\n", flush=True)
    path = DOCS / page
    before, opening, rest = path.read_text().partition(f"<!-- {name} -->")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        raise ValueError(f"{path} has no section named {name}")
    path.write_text(f"{before}{opening}\n{markdown}\n{closing}{after}")
