"""Bounded views of a tensor of any size: slices, samples and the map of its gaps."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from app.api.problems import invalid
from app.api.schemas import Strict
from app.formats import Label
from app.jobs import Result
from app.store import ChunkedCells, Tensor
from solvers.algebra import Array
from solvers.result import CellSample
from solvers.summary import Record

MAX_VIEW_CELLS = 250_000
_BYTES_A_SHOWN_CELL = 100

Observed = Literal["keep", "fitted"]
Numbers = list[float | None]
Grid = Annotated[Numbers | list[Numbers], Field(union_mode="left_to_right")]


class ViewQuery(Strict):
    modes: str = "0,1"
    """One or two modes, by number or name."""
    max_cells: int = Field(40_000, ge=1, le=MAX_VIEW_CELLS)
    """A larger view is thinned to this size."""


class SliceQuery(ViewQuery):
    at: str | None = Field(None, pattern=r"^[0-9]{1,18}(,[0-9]{1,18})*$")
    """A cell that the slice passes through: one index for every mode. All 0 unless given."""


class ResultSliceQuery(SliceQuery):
    intervals: bool = False
    """Also give `lower` and `upper`, if the job has them."""
    residuals: bool = False
    """Also give `residuals`, if the job has PARAFAC factors."""


class Slice(Record):
    """Values come as one list for a fibre, and as rows along the first mode for a slice."""

    modes: list[int]
    at: list[int | None]
    """The index on each mode; null on `modes`."""
    indices: list[list[int]]
    """For each of `modes`, the indices shown: all, or evenly spaced ones."""
    labels: list[list[Label] | None]
    observed: Grid
    """Null in a gap."""


class ResultSlice(Slice):
    completed: Grid
    fitted: Grid
    lower: Grid | None
    upper: Grid | None
    residuals: Grid | None
    """The observed values less the PARAFAC model's."""


class GapMap(Record):
    modes: list[int]
    edges: list[list[int]]
    """For each of `modes`: bin i holds the indices from edges[i] up to, but not, edges[i + 1]."""
    observed_fraction: Grid
    """The share of each bin that is observed, over all the other modes."""


class SampleQuery(Strict):
    limit: int = Field(10_000, ge=1, le=100_000)
    offset: int = Field(0, ge=0, le=2**62)


class Sample(Record):
    """Observed cells beside the model's values for them."""

    total: int
    indices: list[list[int]]
    labels: list[list[Label]]
    """The index stands in on a mode without labels."""
    observed: Numbers
    predicted: Numbers


def view_bytes(shape: Sequence[int], query: ViewQuery) -> int:
    """The most memory that a view takes."""
    return _BYTES_A_SHOWN_CELL * min(query.max_cells, math.prod(sorted(shape)[-2:]))


def tensor_slice(tensor: Tensor, cells: ChunkedCells, query: SliceQuery) -> dict[str, Any]:
    """The fields of `Slice`."""
    axes, positions = _locate_slice(tensor, query)
    return {**axes, "observed": cells.take(positions)}


def result_slice(result: Result, query: ResultSliceQuery) -> dict[str, Any]:
    """The fields of `ResultSlice`."""
    axes, positions = _locate_slice(result.tensor, query)
    observed = result.observations.take(positions)
    predicted, residuals = result.predict(positions, intervals=query.intervals), None
    if query.residuals and (parafac := result.parafac()):
        residuals, seen = observed.copy(), ~np.isnan(observed)
        residuals[seen] -= parafac.at(np.stack(np.unravel_index(positions[seen], result.shape), 1))
    return {
        **axes,
        "observed": observed,
        "completed": overlay(observed, predicted.values),
        "fitted": predicted.values,
        "lower": predicted.lower,
        "upper": predicted.upper,
        "residuals": residuals,
    }


def gap_map(tensor: Tensor, cells: ChunkedCells, query: ViewQuery) -> dict[str, Any]:
    """The fields of `GapMap`."""
    shape, modes = tensor.shape, _mode_numbers(tensor, query.modes)
    bins = _thinned([shape[mode] for mode in modes], query.max_cells)
    counts = np.zeros(math.prod(bins))
    for positions, _ in cells.entries():
        bin_numbers = np.zeros_like(positions)
        for mode, count in zip(modes, bins, strict=True):
            index = positions // math.prod(shape[mode + 1 :]) % shape[mode]
            bin_numbers = bin_numbers * count + index * count // shape[mode]
        np.add.at(counts, bin_numbers, 1.0)
    edges = [-(-np.arange(n + 1) * shape[mode] // n) for mode, n in zip(modes, bins, strict=True)]
    depth = math.prod(size for mode, size in enumerate(shape) if mode not in modes)
    sizes = math.prod(np.ix_(*map(np.diff, edges)), start=depth)
    return {"modes": modes, "edges": edges, "observed_fraction": counts.reshape(bins) / sizes}


def sample(tensor: Tensor, cells: CellSample, query: SampleQuery) -> dict[str, Any]:
    """The fields of `Sample`."""
    page = slice(query.offset, query.offset + query.limit)
    return {
        "total": len(cells.indices),
        "indices": cells.indices[page],
        "labels": [
            [dim.labels[i] if dim.labels else i for dim, i in zip(tensor.dims, row, strict=True)]
            for row in cells.indices[page].tolist()
        ],
        "observed": cells.observed[page],
        "predicted": cells.predicted[page],
    }


def overlay(observed: Array, model: Array) -> Array:
    return np.where(np.isnan(observed), model, observed)


def check_cell(cell: list[int], shape: Sequence[int], what: str) -> None:
    if len(cell) != len(shape):
        raise invalid(
            f"{what} has {len(cell)} items but the tensor has {len(shape)} modes: "
            "give one index a mode."
        )
    for mode, (index, size) in enumerate(zip(cell, shape, strict=True)):
        if not 0 <= index < size:
            raise invalid(
                f"{what} is out of range: mode {mode} has indices 0 to {size - 1}, not {index}."
            )


def _mode_numbers(tensor: Tensor, text: str) -> list[int]:
    names = [dim.name for dim in tensor.dims]
    numbers = {name: mode for mode, name in enumerate(names)}
    numbers |= {str(mode): mode for mode in range(len(names))}
    asked = [text] if text in numbers else [part.strip() for part in text.split(",")]
    modes = [numbers[name] for name in asked if name in numbers]
    if len(asked) > 2 or len(set(modes)) != len(asked):
        raise invalid(
            f"'modes' needs one mode or two different ones: give numbers from 0 to "
            f"{len(names) - 1}, or names among {', '.join(map(repr, names))}."
        )
    return modes


def _thinned(sizes: list[int], most: int) -> list[int]:
    """Sides whose product is at most `most`. A short side stays whole."""
    if len(sizes) == 1:
        return [min(sizes[0], most)]
    short = min(*sizes, math.isqrt(most))
    long = min(max(sizes), most // short)
    return [short, long] if sizes[0] <= sizes[1] else [long, short]


def _locate_slice(tensor: Tensor, query: SliceQuery) -> tuple[dict[str, Any], NDArray[np.intp]]:
    """A slice's description, and the flat position of each of its cells."""
    shape, modes = tensor.shape, _mode_numbers(tensor, query.modes)
    at = [int(index) for index in query.at.split(",")] if query.at else [0] * len(shape)
    at = [0 if mode in modes else index for mode, index in enumerate(at)]
    check_cell(at, shape, "'at'")
    counts = _thinned([shape[mode] for mode in modes], query.max_cells)
    shown = [
        np.linspace(0, shape[mode] - 1, count).round().astype(np.intp)
        for mode, count in zip(modes, counts, strict=True)
    ]
    free = dict(zip(modes, np.ix_(*shown), strict=True))
    positions = np.ravel_multi_index([free.get(mode, i) for mode, i in enumerate(at)], shape)
    labels = [tensor.dims[mode].labels for mode in modes]
    axes = {
        "modes": modes,
        "at": [None if mode in modes else index for mode, index in enumerate(at)],
        "indices": shown,
        "labels": [
            names and [names[index] for index in side]
            for names, side in zip(labels, shown, strict=True)
        ],
    }
    return axes, positions
