"""Bring the database's schema up to date. `serve` and `worker` do this too when they start."""

import argparse

from app.cli.common import add_data_dir, open_database


def arguments(parser: argparse.ArgumentParser) -> None:
    add_data_dir(parser)


def run(options: argparse.Namespace) -> None:
    from app.store import schema

    with open_database(options) as database, database.connect() as connection:
        print(f"The schema is up to date, at revision {schema.revision(connection)}.")
