"""Tensors given as a list of cells: indices, their base, and cells that are given twice."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensorfill.reading.cells import Positions, SparseCells, Values
from tensorfill.reading.context import Context
from tensorfill.reading.dims import describe_cell, plain_dims, renamed
from tensorfill.reading.errors import FormatError, TooLargeError
from tensorfill.reading.gaps import blank, missing_numbers
from tensorfill.reading.model import Dim
from tensorfill.reading.options import Limits, ReadOptions
from tensorfill.reading.sorting import DiskSorter, Run, stable_order

Where = Callable[[int], str]
"""Says where the entry with a given number is in the user's file."""


# Each slice takes a row of every factor, whether or not anything is observed in it.
MOST_SLICES = 20_000_000


def check_listed(shape: Sequence[int], count: int, limits: Limits) -> None:
    """The limits of a tensor given as `count` entries, whose gaps cost nothing."""
    cells = prod(map(int, shape))
    limits.check("max_observations", count, "The tensor has {} observations or more")
    if cells <= limits.max_cells or min(shape) < 1 or not 2 <= len(shape) <= limits.max_modes:
        limits.check_shape(shape)
        return
    sizes = " x ".join(f"{size:,}" for size in shape)
    advice = "Number each mode's members from the start, leaving out those without an observation."
    if max(shape) > MOST_SLICES:
        raise TooLargeError(
            f"The shape {sizes} has a mode of length {max(shape):,}, and the limit is "
            f"{MOST_SLICES:,}. {advice}"
        )
    if cells >= 1 << 63:
        raise TooLargeError(
            f"The shape {sizes} has more cells than can be counted (2^63). {advice}"
        )


def from_indices(
    indices: NDArray[Any],
    values: Values,
    where: Where,
    options: ReadOptions,
    limits: Limits,
    *,
    shape: Sequence[int] | None,
    base: int,
) -> tuple[SparseCells, list[Dim]]:
    """Cells from one row of indices for each value. Without a shape, the indices imply one."""
    listed = Listed(lambda: [(indices, values)], len(values), where, shape, base)
    shape, dims = listed.modes(options, limits)
    ((positions, values),) = listed.positions(shape)
    return gather(shape, dims, positions, values, where, options), dims


@dataclass(frozen=True)
class Listed:
    """A file's entries, which may be too many to hold."""

    blocks: Callable[[], Iterable[tuple[NDArray[Any], Values]]]
    """Gives them from the start: one row of indices for each value."""
    count: int
    where: Where
    shape: Sequence[int] | None
    base: int

    def read(self, context: Context, scratch: Path) -> tuple[SparseCells, list[Dim]]:
        shape, dims = self.modes(context.options, context.limits)
        entries = self.positions(shape)
        return gather_blocks(shape, dims, entries, self.where, context.options, scratch), dims

    def modes(self, options: ReadOptions, limits: Limits) -> tuple[tuple[int, ...], list[Dim]]:
        if not self.count:
            raise FormatError(
                "No cell is observed: the list of entries is empty. Send at least one."
            )
        if self.shape is not None and options.sizes not in (None, tuple(self.shape)):
            raise FormatError(
                f"The file declares the shape {list(self.shape)}. Leave `shape` out.",
                option="shape",
            )
        shape = self.shape or options.sizes
        if not shape:
            tops = [[column.max() for column in block.T] for block, _, _ in self._checked()]
            shape = [int(top) - self.base + 1 for top in np.max(tops, axis=0)]
        check_listed(shape, self.count, limits)
        return tuple(shape), renamed(plain_dims(len(shape)), options)

    def positions(self, shape: tuple[int, ...]) -> Iterator[tuple[Positions, Values]]:
        base = self.base
        in_range = f"in range for the shape {list(shape)}, counting from {base} (`index_base`)"
        for indices, values, where in self._checked():
            if len(shape) != indices.shape[1]:
                raise FormatError(
                    f"The shape has {len(shape)} modes, but each entry has {indices.shape[1]} "
                    "indices. Give one index for each mode.",
                    option="shape",
                )
            if any(c.max() >= size + base for c, size in zip(indices.T, shape, strict=True)):
                _refuse(indices >= np.array(shape) + base, indices, where, in_range)
            yield flat_positions([c.astype(np.int64) - base for c in indices.T], shape), values

    def _checked(self) -> Iterator[tuple[NDArray[Any], Values, Where]]:
        start, from_base = 0, f"in range: indices count from {self.base} (`index_base`)"
        for indices, values in self.blocks():
            where = _shifted(self.where, start)
            if indices.dtype.kind == "f":
                broken = ~np.isfinite(indices) | (indices != np.floor(indices))
                _refuse(broken, indices, where, "a whole number")
            _refuse(indices < self.base, indices, where, from_base)
            yield indices, values, where
            start += len(values)


def _shifted(where: Where, start: int) -> Where:
    return lambda entry: where(start + entry)


def _refuse(bad: NDArray[np.bool_], indices: NDArray[Any], where: Where, wanted: str) -> None:
    if bad.any():
        entry, mode = np.unravel_index(bad.argmax(), bad.shape)
        raise FormatError(
            f"At {where(int(entry))}, the index {indices[entry, mode]:.15g} in column {mode + 1} "
            f"(mode {mode}) is not {wanted}. Correct it.",
            option="index_base" if "index_base" in wanted else None,
        )


def guess_base(indices: NDArray[Any], options: ReadOptions) -> int:
    """Text formats count from 1 by custom, but files that count from 0 are common."""
    if options.index_base is not None:
        return options.index_base
    return 0 if (indices == 0).any() else 1


def look_like_indices(indices: NDArray[Any]) -> bool:
    """Whether columns of whole numbers count up from 0 or 1 with few holes, as indices do."""
    sample = indices[:: len(indices) // 100_000 + 1]
    levels = [np.unique(column) for column in sample.T]
    counting = all(0 <= level[0] <= 2 and level[-1] <= 2 * len(level) for level in levels)
    return counting and len(np.unique(sample, axis=0)) >= 0.8 * len(sample)


def flat_positions(codes: Sequence[NDArray[Any]], shape: Sequence[int]) -> Positions:
    positions = np.zeros(len(codes[0]), np.int64)
    for code, size in zip(codes, shape, strict=True):
        positions *= size
        positions += code
    return positions


def gather(
    shape: tuple[int, ...],
    dims: Sequence[Dim],
    positions: Positions,
    values: Values,
    where: Where,
    options: ReadOptions,
) -> SparseCells:
    """Put entries in C order. A repeated cell must agree with itself, or be averaged on request."""
    run = _sorted(positions, values, 0, where, options)
    return SparseCells(shape, *_distinct(run, shape, dims, where, options))


def gather_blocks(
    shape: tuple[int, ...],
    dims: Sequence[Dim],
    blocks: Iterable[tuple[Positions, Values]],
    where: Where,
    options: ReadOptions,
    scratch: Path,
) -> SparseCells:
    """As `gather`, but sorting on disk, in memory that does not grow with the entries."""
    folder, start = Path(mkdtemp(dir=scratch)), 0
    sorter = DiskSorter(folder)
    for positions, values in blocks:
        sorter.add(_sorted(positions, values, start, where, options))
        start += len(values)
    paths = folder / "positions", folder / "values"
    with paths[0].open("wb") as position_file, paths[1].open("wb") as value_file:
        for run in sorter.merged():
            positions, values = _distinct(run, shape, dims, where, options)
            position_file.write(positions.data)
            value_file.write(values.data)
    return SparseCells.in_files(shape, *paths)


def _sorted(
    positions: Positions, values: Values, start: int, where: Where, options: ReadOptions
) -> Run:
    values = blank(values, missing_numbers(options, words_allowed=True))
    if np.isinf(values).any():
        raise FormatError(
            f"The value at {where(start + int(np.isinf(values).argmax()))} is infinite. "
            "Replace it, or set missing=inf,-inf to treat infinities as gaps.",
            option="missing",
        )
    entries = np.flatnonzero(~np.isnan(values))
    entries = entries[stable_order(positions[entries])]
    return Run(positions[entries], values[entries], entries + start)


def _distinct(
    run: Run, shape: tuple[int, ...], dims: Sequence[Dim], where: Where, options: ReadOptions
) -> tuple[Positions, Values]:
    positions, values, entries = run
    repeats = positions[1:] == positions[:-1]
    if not repeats.any():
        return positions, values
    firsts = np.flatnonzero(np.concatenate([[True], ~repeats]))
    conflicts = repeats & (values[1:] != values[:-1])
    if conflicts.any() and options.duplicates != "mean":
        at = int(conflicts.argmax())
        index = [int(place) for place in np.unravel_index(positions[at], shape)]
        raise FormatError(
            f"The cell {describe_cell(dims, index)} is given two values (conflicting duplicates): "
            f"{values[at]} at {where(int(entries[at]))} and {values[at + 1]} at "
            f"{where(int(entries[at + 1]))}. Remove one, or set duplicates=mean to average them.",
            option="duplicates",
            candidates=["mean"],
        )
    counts = np.diff(firsts, append=len(values))
    means = np.add.reduceat(values / np.repeat(counts, counts), firsts)
    # Where the repeats agree, rounding in the mean must not change the value.
    differ = np.logical_or.reduceat(np.append(conflicts, False), firsts)
    return positions[firsts], np.where(differ, means, values[firsts])
