"""The errors of reading, with what a program needs to mend them."""

from collections.abc import Iterable, Sequence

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


def quote(text: object) -> str:
    """A user's text as it appears in a message: short, and on one line."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(map(quote, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
