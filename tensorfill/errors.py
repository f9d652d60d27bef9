"""What a call can raise, whether it runs here or on a service."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import solvers


class Error(Exception):
    """`code` is stable, for programs. `detail` names the cause and the remedy."""

    def __init__(self, code: str, detail: str, problem: dict[str, Any] | None = None) -> None:
        super().__init__(code, detail)
        self.code, self.detail = code, detail
        self.problem = problem or {}
        """The service's whole problem document, if it sent one."""

    @property
    def status(self) -> int | None:
        """The HTTP status, if a service answered."""
        return self.problem.get("status")

    def __str__(self) -> str:
        return self.detail


class InputError(Error, solvers.InputError):
    """The data or the settings cannot be used. It is also a `ValueError`."""


class ServiceError(Error):
    """The service could not be reached, refused the caller, or did not finish the job."""


class FillWarning(UserWarning):
    """A reason to doubt what `fill` returned. `complete` lists these in its summary instead."""


def invalid_data(detail: str) -> InputError:
    return InputError("invalid_data", detail)


@contextmanager
def coded(code: str) -> Iterator[None]:
    """Give the solvers' refusals the code that a service would give them."""
    try:
        yield
    except InputError:
        raise
    except solvers.InputError as error:
        raise InputError(code, str(error)) from None
