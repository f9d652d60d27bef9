"""What the commands share. Nothing slow is imported until it is used."""

from __future__ import annotations

import argparse
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from app.config import Config
    from app.store import Database


class CommandError(Exception):
    """Ends the command with this message and no traceback."""

    def __init__(self, message: str, exit_code: int = 1) -> None:
        super().__init__(message)
        self.exit_code = exit_code


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return parse


def add_data_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="the embedded database's folder, unless TENSORFILL_DATABASE_URL is set "
        "(default: ./tensorfill-data)",
    )


@contextmanager
def importing() -> Iterator[None]:
    """Modules leave next to no garbage, and looking for it takes an eighth of their time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def load_config(**flags: Any) -> Config:
    """The environment's settings, overridden by the flags that were given."""
    from pydantic import ValidationError

    from app.config import PREFIX, Config

    try:
        return Config(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"{PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise CommandError("; ".join(faults), exit_code=2) from None


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn what an operator can mend into a message."""
    from app.store import ServiceError

    try:
        yield
    except (ServiceError, OSError) as error:
        raise CommandError(str(error)) from None


@contextmanager
def open_database(options: argparse.Namespace, *, create: bool = True) -> Iterator[Database]:
    """The configured database, with its schema up to date."""
    with importing():
        from app import logs
        from app.store import Database, schema

    config = load_config(data_dir=options.data_dir)
    logs.configure(config)
    with plain_errors():
        database = Database(config.database)
        try:
            if not create and database.file and not database.file.exists():
                raise CommandError(
                    f"There is no database at {database.file}. "
                    "Give --data-dir, or set TENSORFILL_DATABASE_URL."
                )
            schema.migrate(database)
            yield database
        finally:
            database.close()
