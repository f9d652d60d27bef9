"""The frames and series of a pandas HDF5 store, as arrays with labelled modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays import hdf5
from app.formats.arrays.cf import Field, text_of
from app.formats.arrays.filling import nearest
from app.formats.arrays.pandas_store import Block, Level, Parts, read_fixed, read_table
from app.formats.arrays.variables import labels_of
from app.formats.intake.source import Source
from tensorfill.reading.coordinates import flat_positions
from tensorfill.reading.dims import unused_name
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import Dim


def frames(nodes: hdf5.Nodes, source: Source) -> dict[str, Field]:
    """By key, each as an array with a mode for each level of its index and of its columns."""
    groups = {n: k for n, node in nodes.items() if (k := text_of(node.attrs.get("pandas_type")))}
    inner = tuple(f"{name}/" for name in groups)
    names = [name for name in groups if not name.startswith(inner)]
    wanted = (source.options.variable or "").strip("/")
    found = {}
    for name in [wanted] if wanted in names else names:
        frame = _Frame(
            name, read_table if groups[name].endswith("table") else read_fixed, nodes, source
        )
        try:
            found[name] = Field(
                frame.shape, np.dtype(float), frame.load, store=frame.store, dims=frame.dims
            )
        except FormatError:
            if len(names) == 1 or wanted == name:
                raise
            source.warn(
                "variable_unread",
                f"The pandas store's {quote(name)} cannot be read. "
                "Name it with `variable` to see why.",
            )
    return found


@dataclass
class _Frame:
    name: str
    read: Callable[[str, hdf5.Nodes, Source], Parts]
    nodes: hdf5.Nodes
    source: Source

    @cached_property
    def parts(self) -> Parts:
        return self.read(self.name, self.nodes, self.source)

    @cached_property
    def index(self) -> list[Level]:
        """Columns of text and dates label the rows where the index only counts them, or repeats."""
        index, others = self.parts.index, [b for b in self.parts.blocks if not b.numeric]
        first = index[0]
        counts = len(index) == 1 and first.values.dtype.kind == "i" and first.name == "index"
        if not others or not (counts or _repeats(index)):
            return index
        if pickled := [c[0] for block in others if block.values is None for c in block.columns]:
            raise FormatError(
                f"In the pandas store's {quote(self.name)}, the columns {listing(pickled)} are "
                "pickled, and so are never loaded. Make them the index, or save with "
                "format='table' or as Parquet."
            )
        levels = {
            column: Level(str(column[0]), values)
            for block in others
            if block.values is not None
            for column, values in zip(block.columns, block.values.T, strict=True)
        }
        return [*([] if counts else index), *(levels[c] for c in self.parts.columns if c in levels)]

    @cached_property
    def columns(self) -> list[tuple[Any, ...]]:
        numeric = {column for b in self.parts.blocks if b.numeric for column in b.columns}
        return [column for column in self.parts.columns if column in numeric]

    @cached_property
    def modes(self) -> list[tuple[Dim, NDArray[Any]]]:
        """Each mode, with the index in it of every row or column."""
        rows = {level.name for level in self.index}
        names = [name or "column" for name in self.parts.column_names]
        across = [Level(n, np.array([c[at] for c in self.columns])) for at, n in enumerate(names)]
        if not self.columns or _repeats(self.index) or _repeats(across):
            fault = f"rows or columns that {listing(sorted(rows))} and the names do not tell apart"
            raise FormatError(
                f"The pandas store's {quote(self.name)} has "
                f"{fault if self.columns else 'no numeric column'}. Make the columns that label "
                "its rows the index, or save it as Parquet."
            )
        modes: list[tuple[Dim, NDArray[Any]]] = []
        for level in [*self.index, *(across if len(self.columns) > 1 or len(rows) == 1 else [])]:
            labels, codes = _factorized(level.values)
            name = unused_name(level.name, (dim.name for dim, _ in modes))
            spelled = labels_of(labels)
            if level.utc and spelled:
                spelled = [f"{t}{'' if 'T' in str(t) else 'T00:00:00'}+00:00" for t in spelled]
            headings = len(modes) >= len(self.index) and len(across) == 1
            variables = headings and labels.dtype.kind in "US"
            modes.append(
                (Dim(name=name, labels=spelled, kind="variables" if variables else None), codes)
            )
        return modes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(codes.max(initial=-1)) + 1 for _, codes in self.modes)

    def dims(self) -> list[Dim]:
        used = {level.name for level in self.index}
        left = [c[0] for c in set(self.parts.columns) - set(self.columns) if str(c[0]) not in used]
        if left:
            self.source.warn(
                "columns_ignored",
                f"The columns {listing(sorted(left, key=str))} hold no numbers, and are left out.",
            )
        return [dim for dim, _ in self.modes]

    def _places(self, block: Block) -> NDArray[Any]:
        codes, split = [codes for _, codes in self.modes], len(self.index)
        rows = flat_positions(codes[:split], self.shape[:split])
        across = flat_positions(codes[split:], self.shape[split:]) if codes[split:] else [0]
        places = dict(zip(self.columns, across, strict=True))
        offsets = np.array([places[column] for column in block.columns])
        return np.asarray(rows[:, None] * prod(self.shape[split:]) + offsets)

    def load(self) -> NDArray[Any]:
        array = np.full(self.shape, np.nan)
        for block in self.parts.blocks:
            if block.numeric:
                array.flat[self._places(block)] = block.values
        return array

    def store(self, array: NDArray[Any]) -> None:
        for block in self.parts.blocks:
            if block.store is not None and block.values is not None:
                new, values = array.take(self._places(block)), block.values.copy()
                changed = (new != values) & ~np.isnan(new)
                values[changed] = nearest(new[changed], values.dtype)
                block.store(values)


def _factorized(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Numbers and times are sorted, and words stay in the order in which they come."""
    labels, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts) if values.dtype.kind in "US" else np.arange(len(labels))
    return labels[order], np.argsort(order)[codes]


def _repeats(levels: Sequence[Level]) -> bool:
    codes = np.column_stack([_factorized(level.values)[1] for level in levels])
    return len(np.unique(codes, axis=0)) < len(codes)
