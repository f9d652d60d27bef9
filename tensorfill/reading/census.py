"""One pass over a tensor that was read: what makes it unusable, and what its owner should know."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from typing import TypeVar

import numpy as np

from solvers.algebra import Mask
from solvers.summary import Notice
from tensorfill.reading.axes import described
from tensorfill.reading.cells import Values, boxes, extent
from tensorfill.reading.dims import describe_cell, describe_label
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.marks import Marks
from tensorfill.reading.model import Dim, LabelledTensor

MANY_ZEROS = 0.01
EXAMPLES = 5
# A mode with more fibres than this is so short that its empty fibres mean nothing.
MOST_FIBRES = 1 << 24


def surveyed(tensor: LabelledTensor) -> LabelledTensor:
    """The tensor with its count of observed cells and its warnings, or an error."""
    dims = described(tensor.dims, tensor.reading)
    census, marks = _Census(tensor.shape, dims), Marks(tensor.shape, dims, tensor.reading)
    for start, stop, box in boxes(tensor.shape):
        values = tensor.cells.read(start, stop)
        if census.add(start, box, values):
            marks.add(box, values.reshape(extent(box)))
    if not census.observed:
        raise FormatError(
            "No cell is observed: every value is missing or masked. Send at least one value, "
            "and check `missing` and the mask, which is true where a cell is observed."
        )
    zeros = list(census.many_zeros())
    warnings = [
        *tensor.warnings,
        *zeros,
        *marks.warnings(tensor.cells, zeros=not zeros),
        *census.empty_slices(),
        *census.empty_fibres(),
    ]
    return replace(tensor, dims=dims, observed=census.observed, warnings=warnings)


class _Census:
    def __init__(self, shape: tuple[int, ...], dims: Sequence[Dim]) -> None:
        self.shape, self.dims = shape, dims
        self.observed = self.zeros = 0
        self.slices: list[Mask] = [np.zeros(size, bool) for size in shape]
        # In a matrix, fibres are slices.
        has_fibres = sum(size > 1 for size in shape) > 2
        self.fibres: dict[int, Mask] = {
            mode: np.zeros(_without(shape, mode), bool)
            for mode, size in enumerate(shape)
            if has_fibres
            and size > 1
            and prod(shape) // size <= MOST_FIBRES
            # Along variables, a fibre is just a row without readings.
            and dims[mode].kind != "variables"
        }

    def add(self, start: int, box: tuple[slice, ...], values: Values) -> bool:
        """Whether the box has an observed cell."""
        seen = ~np.isnan(values).reshape(extent(box))
        if not seen.any():
            return False
        if np.isinf(values).any():
            index = np.unravel_index(start + int(np.isinf(values).argmax()), self.shape)
            raise FormatError(
                f"The value at {describe_cell(self.dims, list(map(int, index)))} is infinite. "
                "Replace it, or set missing=inf,-inf to treat infinities as gaps.",
                option="missing",
            )
        self.observed += int(np.count_nonzero(seen))
        self.zeros += int(np.count_nonzero(values == 0))
        for mode, occupied in enumerate(self.slices):
            occupied[box[mode]] |= seen.any(axis=_without(range(seen.ndim), mode))
        for mode, occupied in self.fibres.items():
            occupied[_without(box, mode)] |= seen.any(axis=mode)
        return True

    def many_zeros(self) -> Iterator[Notice]:
        share = self.zeros / self.observed
        if self.observed == prod(self.shape) and self.zeros > 1 and share >= MANY_ZEROS:
            yield Notice(
                code="many_zeros",
                message=f"The file has no gaps, but {self.zeros:,} cells ({share:.1%}) are zero. "
                "If zero means missing, upload it again with missing=0.",
            )

    def empty_slices(self) -> Iterator[Notice]:
        for dim, occupied in zip(self.dims, self.slices, strict=True):
            count = occupied.size - int(np.count_nonzero(occupied))
            # Times without a reading are ordinary gaps, as is any gap in a single series.
            if count and not dim.time and occupied.size < prod(self.shape):
                labels = [describe_label(dim, index) for index in _first(~occupied)]
                fate = (
                    "These are filled from their neighbours along it."
                    if dim.kind == "line"
                    else "These stay empty, unless the mode has an order that `smooth` can follow."
                )
                yield Notice(
                    code="empty_slices",
                    message=f"Mode {quote(dim.name)} has no observed cell at "
                    f"{_examples(labels, count, ', ')}. {fate}",
                )

    def empty_fibres(self) -> Iterator[Notice]:
        """Those along one mode: the others' are mostly the same cells."""
        empties = {mode: ~occupied for mode, occupied in self.fibres.items()}
        for mode, empty in empties.items():
            for axis, in_use in enumerate(_without(self.slices, mode)):
                np.moveaxis(empty, axis, 0)[~in_use] = False
        counts = {mode: int(np.count_nonzero(empty)) for mode, empty in empties.items()}
        if any(counts.values()):
            mode = max(counts, key=lambda mode: counts[mode] * self.shape[mode])
            others, empty = _without(self.dims, mode), empties[mode]
            indices = np.transpose(np.unravel_index(_first(empty), empty.shape)).tolist()
            places = [f"({describe_cell(others, index)})" for index in indices]
            yield Notice(
                code="empty_fibres",
                message=f"Along mode {quote(self.dims[mode].name)}, nothing is observed at "
                f"{_examples(places, counts[mode], '; ')}. These are filled from the "
                "other modes.",
            )


T = TypeVar("T")


def _without(items: Sequence[T], place: int) -> tuple[T, ...]:
    return (*items[:place], *items[place + 1 :])


def _first(flags: Mask) -> list[int]:
    """The first few true places, without listing them all. Clears them."""
    flat, places = flags.reshape(-1), list[int]()
    while len(places) < EXAMPLES and flat[place := int(flat.argmax())]:
        places.append(place)
        flat[place] = False
    return places


def _examples(shown: Sequence[str], count: int, separator: str) -> str:
    more = f" and {count - len(shown):,} more" if count > len(shown) else ""
    return separator.join(shown) + more
