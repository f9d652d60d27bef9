"""An answer's values in the type and the shape of the array that they came from."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from app.formats.intake.source import Source
from app.formats.intake.text import Text
from app.formats.labelled.answer import Answer
from solvers.algebra import Mask
from tensorfill.reading.cells import Values, stretches, to_array
from tensorfill.reading.digits import decimals_beside, rounded
from tensorfill.reading.gaps import missing_numbers
from tensorfill.reading.options import ReadOptions


@dataclass(frozen=True)
class Fills:
    values: Values
    """What to write, with NaN where the upload is to stay as it is."""
    filled: Mask
    marks: list[float]
    """The `missing` option's numbers, which a fill must not be."""

    @classmethod
    def of(cls, answer: Answer, options: ReadOptions) -> "Fills":
        values, filled = np.empty(prod(answer.shape)), np.empty(prod(answer.shape), bool)
        for start, stop in stretches(values.size):
            values[start:stop], filled[start:stop] = answer.marked(start, stop)
        if answer.keep_observed:
            values[~filled] = np.nan
        marks = missing_numbers(options, words_allowed=True)
        return cls(values.reshape(answer.shape), filled.reshape(answer.shape), marks)

    def for_text(self, answer: Answer) -> Values:
        """The values with as many digits as suit the observed ones."""
        return rounded(self.values, decimals_beside(to_array(answer.original).reshape(-1)))

    def put(self, array: NDArray[Any]) -> NDArray[Any]:
        """A copy of the upload's array, with the values in it."""
        values, array = self.values.reshape(array.shape), array.copy("K")
        changed = ~np.isnan(values)
        array[changed] = nearest(values[changed], array.dtype, self.marks)
        return array

    def put_listed(
        self, indices: NDArray[Any], values: NDArray[Any], base: int
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """A list of cells with the values in it, and then an entry for each cell that it lacks."""
        listed = tuple((indices.astype(np.int64) - base).T)
        own = Fills(self.values[listed], self.filled[listed], self.marks).put(values)
        absent = ~np.isnan(self.values)
        absent[listed] = False
        wide = np.promote_types(indices.dtype, np.min_scalar_type(max(absent.shape)))
        added = (np.argwhere(absent) + base).astype(wide)
        more = nearest(self.values[absent], values.dtype, self.marks)
        return np.concatenate([indices, added]), np.concatenate([own, more])


def nearest(
    values: Values,
    dtype: np.dtype[Any],
    marks: Iterable[float] = (),
    low: float = -np.inf,
    high: float = np.inf,
) -> NDArray[Any]:
    """The nearest numbers that the type holds within the bounds, other than marks for gaps."""
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        most = float(np.finfo(dtype).max)
        numbers = np.clip(values, max(low, -most), min(high, most)).astype(dtype)
        taken = np.isin(numbers, [dtype.type(mark) for mark in marks if abs(mark) <= most])
        inward = np.where(numbers[taken] >= min(high, most), -most, most).astype(dtype)
        numbers[taken] = np.nextafter(numbers[taken], inward)
        return numbers
    # The largest 64-bit integer would round up, out of the type, as a float.
    top = np.iinfo(dtype).max
    low, high = max(low, np.iinfo(dtype).min), min(high, top - (top >> 53))
    whole = np.clip(np.rint(values), low, high)
    avoided = {float(mark) for mark in marks if float(mark).is_integer()}
    for mark in avoided:
        near = [mark + step for step in range(-len(avoided), len(avoided) + 1)]
        free = np.array([n for n in near if low <= n <= high and n not in avoided] or [mark])
        taken = whole == mark
        wanted = np.clip(values[taken], low, high)
        whole[taken] = free[np.abs(wanted[:, None] - free).argmin(axis=1)]
    return whole.astype(dtype)


def rewritten(source: Source, text: Text, target: Path) -> TextIO:
    """The target, open for text in the upload's encoding and with its line ends."""
    with source.path.open(encoding=text.encoding, newline="") as upload:
        first = upload.readline(1 << 16)
    ending = next((end for end in ("\r\n", "\r") if first.endswith(end)), "\n")
    marked = text.byte_order_mark and text.encoding == "utf-8"
    return target.open("w", encoding="utf-8-sig" if marked else text.encoding, newline=ending)
