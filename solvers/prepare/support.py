"""Checks a tensor, and sets aside the slices about which its data say nothing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from solvers.algebra import Array, Cells, Indices
from solvers.axes import Axis
from solvers.cells import Observations
from solvers.errors import InputError
from solvers.result import Assessment, CellSample, Tucker
from solvers.settings import MAX_ORDER, MIN_ORDER
from solvers.summary import Notice

_LISTED_SLICES = 5


def as_tensor(array: ArrayLike | Observations, may_be_empty: bool = False) -> Array:
    """A C-ordered float64 tensor with NaN in its gaps; a masked array's mask marks gaps too."""
    if isinstance(array, Observations):
        listed, array = array, np.full(array.shape, np.nan)
        array[tuple(listed.indices.T)] = listed.values
    try:
        values = np.asarray(array)
        if values.dtype.kind == "O":
            values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the data are not a rectangular array of real numbers: {error}") from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"the data must be real numbers, not {values.dtype.name}")
    if not MIN_ORDER <= values.ndim <= MAX_ORDER:
        raise InputError(
            f"the data have {values.ndim} modes: reshape them to {MIN_ORDER} to {MAX_ORDER}"
        )
    data = np.ascontiguousarray(values, dtype=np.float64)
    if isinstance(array, np.ma.MaskedArray):
        data = np.where(array.mask, np.nan, data)
    infinite = np.isinf(data)
    if infinite.any():
        cell = tuple(map(int, np.unravel_index(infinite.argmax(), data.shape)))
        raise InputError(f"cell {cell} is infinite: give a finite value, or NaN for a gap")
    if np.isnan(data).all() and not (may_be_empty and data.size):
        raise InputError("no cell is observed: there is nothing to complete from")
    return data


@dataclass(frozen=True)
class Support:
    """The slices of each mode that take part in the solve. The others come back as NaN."""

    shape: tuple[int, ...]
    kept: list[Indices]

    @classmethod
    def of(cls, data: Array, interpolated: Collection[int]) -> "Support":
        observed = ~np.isnan(data)
        kept = [
            np.arange(size)
            if mode in interpolated
            else np.flatnonzero(observed.any(axis=tuple(set(range(data.ndim)) - {mode})))
            for mode, size in enumerate(data.shape)
        ]
        return cls(data.shape, kept)

    @cached_property
    def whole(self) -> bool:
        """Whether every slice is kept, in its own place."""
        return all(
            np.array_equal(own, np.arange(n)) for own, n in zip(self.kept, self.shape, strict=True)
        )

    def crop(self, tensor: Cells) -> Cells:
        return tensor if self.whole else np.ascontiguousarray(tensor[np.ix_(*self.kept)])  # type: ignore[return-value]

    def pad(self, tensor: Array) -> Array:
        if self.whole:
            return tensor
        padded = np.full(self.shape, np.nan)
        padded[np.ix_(*self.kept)] = tensor
        return padded

    def pad_tucker(self, tucker: Tucker) -> Tucker:
        factors = []
        for size, rows, factor in zip(self.shape, self.kept, tucker.factors, strict=True):
            factors.append(np.full((size, factor.shape[1]), np.nan))
            factors[-1][rows] = factor
        return replace(tucker, factors=factors)

    def pad_sample(self, sample: CellSample) -> CellSample:
        columns = [rows[sample.indices[:, mode]] for mode, rows in enumerate(self.kept)]
        return replace(sample, indices=np.stack(columns, axis=1))

    def pad_assessment(self, assessment: Assessment) -> Assessment:
        return replace(
            assessment,
            held_out=self.pad_sample(assessment.held_out),
            lower=self.pad(assessment.lower),
            upper=self.pad(assessment.upper),
        )

    def warnings(self, axes: Sequence[Axis]) -> list[Notice]:
        notices = []
        for mode, (size, rows) in enumerate(zip(self.shape, self.kept, strict=True)):
            if len(rows) < size:
                empty = np.setdiff1d(np.arange(size), rows)
                listed = ", ".join(repr(axes[mode].label(k)) for k in empty[:_LISTED_SLICES])
                more = ", ..." if empty.size > _LISTED_SLICES else ""
                name = mode if axes[mode].name == str(mode) else repr(axes[mode].name)
                message = (
                    f"Mode {name} has no observed cell at "
                    f"{empty.size} of its {size} positions ({listed}{more}), so those slices stay "
                    "empty. If the mode is ordered, list it in 'smooth' to interpolate them."
                )
                notices.append(Notice(code="empty_slices", message=message))
        return notices
