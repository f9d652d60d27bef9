"""Numbers that mark a gap, such as -200 or 999.9: they stand apart from their variable's values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.summary import Notice
from tensorfill.reading.cells import Cells, Values, boxes, extent
from tensorfill.reading.errors import listing
from tensorfill.reading.model import Dim, Reading
from tensorfill.reading.options import ReadOptions, join_items

_MOST_VARIABLES, _MOST_MARKS = 5000, 8
# With fewer other values, their range says too little.
_FEWEST_OTHERS = 6
# The largest number that fits a field or a type. Such a shape is evidence, even for one cell.
_LARGEST = re.compile(r"-?99+(\.9+)?|-?3276[78]|65535|-?214748\de\+09|.*e\+(19|[2-9]\d|\d{3})")


@dataclass
class _End:
    """For each variable: its least value, how many cells hold it, and the next value."""

    value: Values
    count: NDArray[np.int64]
    next: Values

    def add(self, at: slice, values: Values, others: tuple[int, ...]) -> None:
        least = np.fmin.reduce(values, axis=others, initial=np.inf, keepdims=True)
        equal = values == least
        following = np.fmin.reduce(np.where(equal, np.inf, values), axis=others, initial=np.inf)
        found = np.stack([self.value[at], self.next[at], least.ravel(), following.ravel()])
        value = found.min(axis=0)
        counts = self.count[at], np.count_nonzero(equal, axis=others)
        self.count[at] = (found[0] == value) * counts[0] + (found[2] == value) * counts[1]
        self.value[at], self.next[at] = value, np.where(found > value, found, np.inf).min(axis=0)


class Marks:
    def __init__(self, shape: Sequence[int], dims: Sequence[Dim], reading: Reading) -> None:
        modes = [at for at, dim in enumerate(dims) if dim.kind == "variables"]
        if not modes and len(shape) == 2 and dims[1].kind is None and shape[0] > 2 * shape[1]:
            modes = [1]  # A tall matrix is most often samples by measurements.
        self.mode = modes[-1] if modes and shape[modes[-1]] <= _MOST_VARIABLES else None
        self.labels = None if self.mode is None else dims[self.mode].labels
        self.others = tuple(at for at in range(len(shape)) if at != self.mode)
        self.reading = reading
        size = 1 if self.mode is None else shape[self.mode]
        self.observed = np.zeros(size, np.int64)
        # The high end is the low end of the negated values.
        self.low, self.high = (
            _End(np.full(size, np.inf), np.zeros(size, np.int64), np.full(size, np.inf))
            for _ in range(2)
        )

    def _at(self, box: tuple[slice, ...]) -> slice:
        return slice(None) if self.mode is None else box[self.mode]

    def add(self, box: tuple[slice, ...], values: Values) -> None:
        """`values` have the box's shape."""
        self.observed[self._at(box)] += np.count_nonzero(~np.isnan(values), axis=self.others)
        self.low.add(self._at(box), values, self.others)
        self.high.add(self._at(box), -values, self.others)

    def _apart(self, end: _End, other: _End, sign: int) -> NDArray[Any]:
        """The variables in which this end is a mark."""
        with np.errstate(all="ignore"):
            gap = end.next - end.value
            # The far end may be a mark too, so it counts only if nothing else lies between.
            spread = np.where(-other.next > end.next, -other.next, -other.value) - end.next
            enough = (self.observed - end.count >= _FEWEST_OTHERS) & (spread > 0)
            repeats = enough & (end.count > 1) & (gap > 2 * spread)
            negative = (sign > 0) & (end.value < 0) & (end.next >= 0) & (end.value % 1 == 0)
            negative &= enough & (end.count > 2) & ((gap > 2) | (spread > 20))
            size = np.abs(end.value)
            far = (gap > np.where(size < 1e19, 0.25, 0.999) * size) & (gap < np.inf)
            far &= (size >= 999) | (sign * end.value < 0) | (enough & (gap > spread))
            # A sensor that never worked has the mark in every cell.
            far |= (
                (sign > 0) & (gap == np.inf) & (end.count > 1) & ((size >= 999) | (end.value < 0))
            )
        for at in np.flatnonzero(repeats):
            repeats[at] = _looks_chosen(sign * end.value[at], end.count[at] / self.observed[at])
        for at in np.flatnonzero(far):
            far[at] = _LARGEST.fullmatch(f"{sign * end.value[at]:.7g}") is not None
        return np.flatnonzero(repeats | negative | far)

    def warnings(self, cells: Cells, *, zeros: bool) -> Iterator[Notice]:
        """`zeros` says whether zero may be reported."""
        marked: dict[float, list[int]] = {}
        for end, other, sign in ((self.low, self.high, 1), (self.high, self.low, -1)):
            for at in self._apart(end, other, sign):
                if zeros or end.value[at]:
                    marked.setdefault(sign * float(end.value[at]) + 0.0, []).append(int(at))
        marks = sorted(marked, key=lambda mark: -len(marked[mark]))[:_MOST_MARKS]
        counts = np.zeros((len(marks), len(self.observed)), np.int64)
        for start, stop, box in boxes(cells.shape) if marks else []:
            values = cells.read(start, stop).reshape(extent(box))
            for row, mark in zip(counts, marks, strict=True):
                row[self._at(box)] += np.count_nonzero(values == mark, axis=self.others)
        for row, mark in zip(counts, marks, strict=True):
            yield self._warning(mark, sorted(marked[mark]), row)

    def _warning(self, mark: float, variables: list[int], counts: NDArray[np.int64]) -> Notice:
        """The advice keeps the marks that were given, and any cell in which this one is a value."""
        text, where, caveat = _shortest(mark), "", ""
        names = [str(self.labels[at]) for at in variables] if self.labels else []
        extreme = (self.low.value == mark) | (self.high.value == -mark)
        real = (counts > 0) & (~extreme | (mark == 0))
        real[variables] = False
        words = [text]
        if names and len(names) < len(counts):
            where = f" in {listing(names, 5)}"
        if real.any() and names and self.reading.table:
            words = [f"{name}={text}" for name in names]
        elif real.any():
            caveat = f" That would also drop {counts[real].sum():,} cells in which it is a value."
        given = ReadOptions(
            missing=str(self.reading.layout.options.get("missing", ""))
        ).missing_words
        return Notice(
            code="sentinel",
            message=f"{counts[~real].sum():,} of the cells hold {text}, far from all other values"
            f"{where}. If it marks a gap, upload the file again with "
            f"missing={join_items([*words, *given])}.{caveat}",
        )


def _looks_chosen(value: float, share: float) -> bool:
    """Whether someone may have chosen this number as a mark, as nobody would choose 13.46.

    A sensor that rests at one reading repeats it too, and often in most of its cells.
    """
    if re.search(r"^99|(\d)\1\1|e", f"{abs(value):.7g}".replace(".", "")):
        return True
    return value % 1 == 0 and (value <= 0 or share <= 0.5)


def _shortest(value: float) -> str:
    """The number as its owner would type it, without a plus sign, which a URL would lose."""
    single = abs(value) < 3.5e38 and not (value.is_integer() and abs(value) < 1e15)
    with np.errstate(over="ignore"):
        text = (
            str(np.float32(value)) if single and float(np.float32(value)) == value else repr(value)
        )
    return text.removesuffix(".0").replace("+", "")
