"""The errors of reading and writing, with what a program needs to mend them."""

import errno
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

MOST_CANDIDATES = 200


class FormatError(ValueError):
    """A file cannot be used as it is. The message names the cause and the remedy."""

    status = 422

    def __init__(
        self, message: str, *, option: str | None = None, candidates: Iterable[str] = ()
    ) -> None:
        super().__init__(message)
        self.option = option
        """The reading option that would settle the matter."""
        self.candidates = list(candidates)[:MOST_CANDIDATES]
        """Values that the option could take."""


class TooLargeError(FormatError):
    """A limit was passed."""

    status = 413


class NotFillable(FormatError):
    """The upload cannot be edited, so its answer is written as a new file."""


@contextmanager
def faults_of_the_file() -> Iterator[None]:
    """Parsers raise errors of every kind on damaged input; only a few are this machine's fault."""
    try:
        yield
    except (FormatError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        logging.getLogger(__name__).debug("A file could not be read", exc_info=True)
        detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise FormatError(
            f"The file is truncated or corrupt ({ascii(detail[:200])[1:-1]}). "
            "Save or send it again."
        ) from error


def quote(text: object) -> str:
    """A user's text as it appears in a message: short, and on one line."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(map(quote, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
