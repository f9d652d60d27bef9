"""The `missing` option: further values that stand for a gap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tensorfill.reading.cells import Cells, Values
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.options import ReadOptions

GAP_WORDS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "#n/a",
        "#na",
        "<na>",
        "null",
        "none",
        "missing",
        r"\n",
    ]
)
"""How programs write a gap, in lower case."""


def as_number(word: object) -> float | None:
    try:
        return float(str(word))
    except ValueError:
        return None


def missing_numbers(options: ReadOptions, *, words_allowed: bool = False) -> list[float]:
    numbers = {word: as_number(word) for word in options.missing_words}
    for word, number in numbers.items():
        if number is None and not words_allowed:
            raise FormatError(
                f"`missing` holds {quote(word)}, but this format has only numbers. "
                "Give numbers, such as missing=0,-9999.",
                option="missing",
            )
    return [number for number in numbers.values() if number is not None]


def blank(values: Values, marks: Iterable[float]) -> Values:
    """The values with NaN for each mark."""
    for mark in marks:
        values = np.where(np.isin(values, _spellings(mark)), np.nan, values)
    return values


def _spellings(mark: float) -> list[float]:
    """A mark such as -999.9 or 1e20 is another number once it has been in single precision."""
    exact_anyway = mark.is_integer() and abs(mark) < 1e15
    return (
        [mark]
        if exact_anyway or not 1e-37 < abs(mark) < 3.4028235e38
        else [mark, float(np.float32(mark))]
    )


@dataclass(frozen=True)
class BlankedCells:
    cells: Cells
    marks: list[float]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    def read(self, start: int, stop: int) -> Values:
        return blank(self.cells.read(start, stop), self.marks)
