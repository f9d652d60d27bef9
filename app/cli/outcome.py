"""How a client command ends: its exit code, its error message, and signals."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from functools import wraps
from io import TextIOWrapper

from app.cli.common import CommandError
from app.cli.flags import Json
from app.cli.terminal import plain

Command = Callable[[argparse.Namespace], int | None]

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_BY_SIGNAL = 128


class Exit(IntEnum):
    FAILED = 1
    REFUSED = 2
    UNAVAILABLE = 3
    UNAUTHORIZED = 4
    CANCELLED = 5


class ClientError(CommandError):
    """With `--json`, the code and the message are printed beside whatever is in `document`."""

    def __init__(self, exit_code: Exit, code: str, message: str) -> None:
        super().__init__(message, exit_code)
        self.code = code
        self.document: Json = {}


class Stopped(KeyboardInterrupt):
    """A signal asked the command to stop."""

    def __init__(self, number: int) -> None:
        self.exit_code = _BY_SIGNAL + number


def client_command(run: Command) -> Command:
    """Make signals unwind the command, and report its errors as plain text and as JSON."""

    @wraps(run)
    def guarded(options: argparse.Namespace) -> int | None:
        if isinstance(sys.stdout, TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # By nohup.
                signal.signal(number, _stop)
        try:
            return run(options)
        except Stopped as stopped:
            return stopped.exit_code
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would complain again when it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BY_SIGNAL + signal.SIGPIPE
        except CommandError as error:
            message = " ".join([str(error), *getattr(error, "__notes__", [])])
            if options.json:
                fault = {"code": getattr(error, "code", "failed"), "message": message}
                print_json(getattr(error, "document", {}) | {"error": fault})
            raise CommandError(plain(message), int(error.exit_code)) from None

    return guarded


def _stop(number: int, _frame: object) -> None:
    for other in _STOP_SIGNALS:
        signal.signal(other, signal.SIG_IGN)  # A second Ctrl-C must not cut the clean-up short.
    raise Stopped(number)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a signal until the end of a short step that must not be left half done."""
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in _STOP_SIGNALS
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in received:
            signal.raise_signal(pending)


def print_json(document: Json) -> None:
    print(json.dumps(document, indent=2))


def note(message: str) -> None:
    """An aside on standard error, which may be a terminal that has been closed."""
    with suppress(OSError):
        print(plain(message), file=sys.stderr)
