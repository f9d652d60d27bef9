"""Finds the command and runs it.

A command is a module with `arguments(parser)` and `run(options)`, which may return an exit code.
Only the chosen one is imported, and it imports what is slow inside `run`, so `--help` is quick.
"""

import argparse
import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import import_module

from app.cli.common import CommandError

COMMANDS = {
    "complete": "fill in the gaps of a file",
    "demo": "fill in a generated example, and score the result against its truth",
    "jobs": "list, show, cancel, download or delete a service's jobs",
    "serve": "run the service: API, worker, broker and database",
    "worker": "run a worker alone",
    "keys": "create, list or revoke API keys",
    "migrate": "bring the database's schema up to date",
    "backup": "copy the whole database to one file, while the service runs",
    "restore": "fill an empty database from a backup",
}

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="tensorfill", description="Fills in the missing entries of multi-way data."
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if words[:1] == [name]:
            module = import_module(f"app.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.arguments(command)
    options = parser.parse_args(words)
    if options.version:
        print("tensorfill", import_module("importlib.metadata").version("tensorfill"))
        return 0
    if "run" not in options:
        parser.print_help()
        return 2
    # Collecting every imported module on the way out would take a quarter of a short command.
    atexit.register(gc.freeze)
    try:
        return options.run(options) or 0
    except CommandError as error:
        print(f"tensorfill: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return INTERRUPTED
