"""Checking a tensor that was read, in time that grows with its observations if it is sparse."""

from dataclasses import replace
from math import prod

import numpy as np

from solvers.algebra import Mask
from solvers.summary import Notice
from tensorfill.reading import census
from tensorfill.reading.axes import described
from tensorfill.reading.cells import BLOCK_CELLS, DenseCells, SparseCells
from tensorfill.reading.dims import describe_label, plain_dims
from tensorfill.reading.errors import quote
from tensorfill.reading.model import Dim, LabelledTensor, Reading

# Walking up to this many cells takes a few hundredths of a second.
_FEW_CELLS = 1 << 22


def surveyed(tensor: LabelledTensor) -> LabelledTensor:
    """The tensor with its count of observed cells and its warnings, or an error."""
    cells = tensor.cells
    if not isinstance(cells, SparseCells) or prod(cells.shape) <= max(_FEW_CELLS, 10 * cells.count):
        return census.surveyed(tensor)
    occupied = [np.zeros(size, bool) for size in cells.shape]
    stride, samples = cells.count // BLOCK_CELLS + 1, [np.array([np.nan])]
    for positions, values in cells.entries():
        for flags, indices in zip(occupied, np.unravel_index(positions, cells.shape), strict=True):
            flags[indices] = True
        samples.append(values[::stride].copy())
    # The values as one series show marks for gaps, and that nothing is observed.
    series = DenseCells.of(np.concatenate(samples)[:, None])
    found = census.surveyed(LabelledTensor(series, plain_dims(2), Reading(format="npy"))).warnings
    scope = f"In a sample of one observation in {stride:,}: " if stride > 1 else ""
    dims = described(tensor.dims, tensor.reading)
    warnings = [
        *tensor.warnings,
        *(Notice(code=w.code, message=scope + w.message) for w in found if w.code == "sentinel"),
        *(
            _empty(dim, f)
            for dim, f in zip(dims, occupied, strict=True)
            if not (f.all() or dim.time)
        ),
    ]
    return replace(tensor, dims=dims, observed=cells.count, warnings=warnings)


def _empty(dim: Dim, occupied: Mask) -> Notice:
    count = occupied.size - int(np.count_nonzero(occupied))
    return Notice(
        code="empty_slices",
        message=f"Mode {quote(dim.name)} has no observed cell at {count:,} of its "
        f"{occupied.size:,} indices, first at {describe_label(dim, int(occupied.argmin()))}. "
        "The data say nothing about those slices.",
    )
