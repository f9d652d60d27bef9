"""Measures the accuracy of `auto` and writes the tables into docs/benchmarks/accuracy.md."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy import generated, real, stored, tables
from benchmarks.report import publish

SELF_CONTAINED: dict[str, Callable[[], str]] = {
    "recovery": generated.recovery,
    "hard": generated.hard_cases,
    "bundled": real.bundled,
    "tensorly": real.peers,
    "tables": tables.generated,
}
NEEDING_DATA: dict[str, Callable[[Path], str]] = {
    "hangzhou": real.hangzhou,
    "measured": real.measured,
    "stations": tables.measured,
    "published": tables.published,
    "applied": stored.applied,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of public data sets")
    parser.add_argument("--only", nargs="+", choices=[*SELF_CONTAINED, *NEEDING_DATA])
    arguments = parser.parse_args()
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    if not arguments.data and (lacking := NEEDING_DATA.keys() & set(arguments.only or ())):
        parser.error(f"{' and '.join(sorted(lacking))} cannot run without --data")

    warnings.filterwarnings("ignore", module="tensorly")
    for name in arguments.only or [*SELF_CONTAINED, *NEEDING_DATA]:
        if name in NEEDING_DATA and not arguments.data:
            print(f"Skipped {name}: it needs --data.")
            continue
        started = time.monotonic()
        with threadpool_limits(1):
            in_folder = NEEDING_DATA.get(name)
            markdown = in_folder(arguments.data) if in_folder else SELF_CONTAINED[name]()
        publish("benchmarks/accuracy.md", f"accuracy-{name}", markdown)
        print(f"{name} took {time.monotonic() - started:.0f} s.\n")


if __name__ == "__main__":
    main()
