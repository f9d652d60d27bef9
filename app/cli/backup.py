"""Copy the whole database, as it is at one instant, to a new file. The service may keep running."""

import argparse
from pathlib import Path

from app.cli.common import add_data_dir, open_database


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="the file to write, which must not exist yet")
    add_data_dir(parser)


def run(options: argparse.Namespace) -> None:
    from app.store.backup import back_up

    with open_database(options, create=False) as database:
        rows = back_up(database, options.file)
    print(f"Saved {rows['tensors']:,} tensors and {rows['jobs']:,} jobs to {options.file}.")
