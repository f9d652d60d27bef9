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
from app.cli.flags import READING, SETTINGS, Json, flag, with_flags
from tensorfill.terminal import plain

Command = Callable[[argparse.Namespace], int | None]

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_BY_SIGNAL = 128
# These quote the user's labels, which may be the same words as settings.
_ABOUT_DATA = ("invalid_data", "invalid_model", "model_mismatch")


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
            with _in_our_terms():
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
def _in_our_terms() -> Iterator[None]:
    """The package's errors, with exit codes and with flags for the settings that they name."""
    from tensorfill.errors import Error, InputError

    try:
        yield
    except Error as error:
        code, status, job = error.code, error.status or 0, error.problem.get("job", {})
        message = with_flags(error.detail, quoted_settings=code not in _ABOUT_DATA)
        if code == "key_required":
            message = "The service needs an API key: set TENSORFILL_API_KEY, or give --api-key."
        elif error.problem.get("errors"):
            message = "; ".join(map(_field_error, error.problem["errors"]))
        if job.get("status") == "failed":
            exit_code, message = Exit.FAILED, f"The job failed. {message}"
        elif job.get("status") == "cancelled":
            exit_code = Exit.CANCELLED
        elif status in (401, 403) or code == "invalid_key":
            exit_code = Exit.UNAUTHORIZED
        elif status == 500:
            exit_code = Exit.FAILED
            message += f" (request_id {error.problem.get('request_id')})"
        elif isinstance(error, InputError) or (0 < status < 500 and status != 429):
            exit_code = Exit.REFUSED
        else:
            exit_code = Exit.UNAVAILABLE
            if job and not job["finished_at"]:
                message += (
                    f" The job is kept: fetch it with 'tensorfill jobs download {job['id']}'."
                )
        failure = ClientError(
            exit_code, code, " ".join([message, *getattr(error, "__notes__", [])])
        )
        failure.document = job
        raise failure from None


def _field_error(error: Json) -> str:
    names = [part for part in error["location"].split(".") if part in READING or part in SETTINGS]
    place = flag(names[0]) if names else error["location"]
    return ("" if place == "settings" else f"{place}: ") + with_flags(error["message"])


def print_json(document: Json) -> None:
    print(json.dumps(document, indent=2))


def note(message: str) -> None:
    """An aside on standard error, which may be a terminal that has been closed."""
    with suppress(OSError):
        print(plain(message), file=sys.stderr)
