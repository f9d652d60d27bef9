"""Fill an empty database, SQLite or PostgreSQL, from a backup of either."""

import argparse
from pathlib import Path

from app.cli.common import add_data_dir, open_database


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a file written by 'tensorfill backup'")
    add_data_dir(parser)


def run(options: argparse.Namespace) -> None:
    from app.store.backup import restore

    with open_database(options) as database:
        rows = restore(options.file, database)
    print(f"Restored {rows['tensors']:,} tensors and {rows['jobs']:,} jobs.")
