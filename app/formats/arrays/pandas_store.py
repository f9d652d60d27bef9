"""Frames and series in pandas' HDF5 stores, fixed and table.

pandas and PyTables unpickle what they open, so the stores are read with h5py. Names that they
keep in pickles are picked out of the opcodes, which are never run.
"""

import pickletools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays import hdf5
from app.formats.arrays.cf import Field, text_of
from app.formats.arrays.filling import nearest
from app.formats.arrays.variables import labels_of
from app.formats.errors import FormatError, listing, quote
from app.formats.intake.source import Source
from app.formats.labelled.coordinates import flat_positions
from app.formats.labelled.dims import unused_name
from app.formats.labelled.model import Dim

_LITERAL = re.compile(r"(SHORT_)?(BIN)?(UNICODE8?|STRING|INT[12]?|LONG[14]?|FLOAT)|NONE")


@dataclass(frozen=True)
class _Level:
    """One level of an index, or a column that can serve as one."""

    name: str
    values: NDArray[Any]
    utc: bool = False


@dataclass(frozen=True)
class _Block:
    """Columns of one type, which pandas stores together."""

    columns: list[tuple[Any, ...]]
    values: NDArray[Any] | None
    """One row for each of the frame's; None if they are pickled."""
    store: Callable[[NDArray[Any]], None] | None = None
    """Given for columns of numbers alone."""

    @property
    def numeric(self) -> bool:
        return self.store is not None


@dataclass(frozen=True)
class _Parts:
    index: list[_Level]
    columns: list[tuple[Any, ...]]
    column_names: list[str]
    blocks: list[_Block]


def frames(nodes: hdf5.Nodes, source: Source) -> dict[str, Field]:
    """By key, each as an array with a mode for each level of its index and of its columns."""
    groups = {n: k for n, node in nodes.items() if (k := text_of(node.attrs.get("pandas_type")))}
    inner = tuple(f"{name}/" for name in groups)
    names = [name for name in groups if not name.startswith(inner)]
    wanted = (source.options.variable or "").strip("/")
    found = {}
    for name in [wanted] if wanted in names else names:
        frame = _Frame(name, _table if groups[name].endswith("table") else _fixed, nodes, source)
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
    read: Callable[[str, hdf5.Nodes, Source], _Parts]
    nodes: hdf5.Nodes
    source: Source

    @cached_property
    def parts(self) -> _Parts:
        return self.read(self.name, self.nodes, self.source)

    @cached_property
    def index(self) -> list[_Level]:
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
            column: _Level(str(column[0]), values)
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
        across = [_Level(n, np.array([c[at] for c in self.columns])) for at, n in enumerate(names)]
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

    def _places(self, block: _Block) -> NDArray[Any]:
        codes, split = [codes for _, codes in self.modes], len(self.index)
        rows = flat_positions(codes[:split], self.shape[:split])
        across = flat_positions(codes[split:], self.shape[split:]) if codes[split:] else [0]
        places = dict(zip(self.columns, across, strict=True))
        return rows[:, None] * prod(self.shape[split:]) + [places[c] for c in block.columns]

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


def _repeats(levels: Sequence[_Level]) -> bool:
    codes = np.column_stack([_factorized(level.values)[1] for level in levels])
    return len(np.unique(codes, axis=0)) < len(codes)


def _literals(attribute: object) -> list[Any]:
    """The words, numbers and Nones in an attribute, in order, whether or not it is a pickle."""
    if not isinstance(attribute, bytes):
        return [attribute] if isinstance(attribute, str) else []
    found: list[Any] = []
    memo: dict[Any, list[Any]] = {}
    last: list[Any] = []
    try:
        for opcode, argument, _ in pickletools.genops(bytes(attribute)):
            if opcode.name.endswith("PUT"):
                memo[argument] = last
                continue
            last = [argument] if _LITERAL.fullmatch(opcode.name) else []
            if opcode.name in ("GLOBAL", "GET"):
                last = [argument] if opcode.name == "GLOBAL" else memo.get(argument, [])
            found += last
    except ValueError:
        return [text_of(attribute)]
    return found


def _typed(values: NDArray[Any], kind: str, encoding: str) -> NDArray[Any]:
    if kind.startswith(("datetime64", "timedelta64")):
        unit = re.search(r"\[(\w+)", kind)
        times = values.view(f"{kind.partition('[')[0]}[{unit[1] if unit else 'ns'}]")
        return times if times.dtype.kind == "M" else times / np.timedelta64(1, "s")
    if kind == "date":
        return np.datetime64("0000-12-31") + values.astype(int)
    return np.strings.decode(values, encoding, "replace") if values.dtype.kind == "S" else values


def _fixed(name: str, nodes: hdf5.Nodes, source: Source) -> _Parts:
    group = nodes[name].attrs
    encoding = text_of(group.get("encoding")) or "utf-8"

    def level(key: str, default: str) -> _Level:
        node = nodes[f"{name}/{key}"]
        if node.dtype.kind == "O":
            raise FormatError(
                f"The labels of the pandas store's {quote(name)} are pickled, and so are never "
                "loaded. Give them one type, such as text, or save the frame as Parquet."
            )
        values = _typed(hdf5.load(node, source), text_of(node.attrs.get("kind")), encoding)
        own, zone = ([*_literals(node.attrs.get(key)), None][0] for key in ("name", "tz"))
        return _Level(default if own is None else str(own), values, zone is not None)

    def levels(key: str, default: str) -> list[_Level]:
        if text_of(group.get(f"{key}_variety")) != "multi":
            return [level(key, default)]
        found = []
        for at in range(int(group[f"{key}_nlevels"])):
            own = level(f"{key}_level{at}", default and f"level_{at}")
            codes = hdf5.load(nodes[f"{name}/{key}_label{at}"], source)
            if (codes < 0).any():
                raise FormatError(f"The index of {quote(name)} has a gap. Label every row.")
            found.append(_Level(own.name, own.values[codes], own.utc))
        return found

    def block(key: str, columns: list[tuple[Any, ...]]) -> _Block:
        node = nodes[f"{name}/{key}"]
        if not hdf5.is_dataset(node) or node.dtype.kind == "O":
            return _Block(columns, None)
        kind, raw = text_of(node.attrs.get("value_type")), hdf5.load(node, source)
        by_row = raw.ndim == 1 or node.attrs.get("transposed")
        numeric = raw.dtype.kind in "iuf" and not kind and not hdf5.is_bitfield(node)

        def store(values: NDArray[Any]) -> None:
            hdf5.store(node, values.reshape(raw.shape) if by_row else values.T)

        rows = raw.reshape(len(raw), -1) if by_row else raw.T
        return _Block(columns, _typed(rows, kind, encoding), store if numeric else None)

    def tuples(key: str) -> list[tuple[Any, ...]]:
        return list(zip(*(own.values for own in levels(key, "")), strict=True))

    if "nblocks" not in group:
        own = ([*_literals(group.get("name")), None][0] or "value",)
        return _Parts(levels("index", "index"), [own], [""], [block("values", [own])])
    blocks = [
        block(f"block{at}_values", tuples(f"block{at}_items")) for at in range(group["nblocks"])
    ]
    names = [own.name for own in levels("axis0", "")]
    return _Parts(levels("axis1", "index"), tuples("axis0"), names, blocks)


def _table(name: str, nodes: hdf5.Nodes, source: Source) -> _Parts:
    group, node = nodes[name].attrs, nodes[f"{name}/table"]
    encoding, rows = text_of(group.get("encoding")) or "utf-8", hdf5.load(node, source)
    keys = [key for key in rows.dtype.names or () if key != "index"]
    named = {key: _literals(node.attrs.get(f"{key}_kind")) for key in keys}
    widths = {key: prod(rows[key].shape[1:]) for key in keys}
    depth = sum(map(len, named.values())) // sum(widths.values())
    info = _literals(group.get("info"))

    def tuples(words: list[Any]) -> list[tuple[Any, ...]]:
        return [tuple(words[at : at + depth]) for at in range(0, len(words), depth)]

    def stated(key: str, count: int = 1) -> list[Any]:
        return info[info.index(key) + 1 :][:count] if key in info else [None] * count

    def store(key: str, values: NDArray[Any]) -> None:
        node[key] = values.reshape(rows[key].shape)

    blocks = []
    for key in keys:
        kind, raw = text_of(node.attrs.get(f"{key}_dtype")), rows[key].reshape(len(rows), -1)
        numeric = re.match("float|u?int", kind) is not None
        if (categories := nodes.get(f"{name}/meta/{key}/meta/table")) is not None:
            raw, numeric = hdf5.load(categories, source)["values"][raw], False
        put = partial(store, key) if numeric else None
        blocks.append(_Block(tuples(named[key]), _typed(raw, kind, encoding), put))
    by_name = {b.columns[0][0]: b for b in blocks if len(b.columns) == 1}
    levels = [word for word in _literals(group.get("levels")) if word in by_name]
    index = [_Level(str(w), v[:, 0]) for w in levels if (v := by_name[w].values) is not None]
    if not index:
        values = _typed(rows["index"], text_of(node.attrs.get("index_kind")), encoding)
        index = [_Level(str(stated("index_name")[0] or "index"), values, bool(stated("tz")[0]))]
    blocks = [block for block in blocks if block.columns[0][0] not in levels]
    columns = [c for c in tuples(_literals(group["non_index_axes"])[1:]) if c[0] not in levels]
    return _Parts(index, columns, [str(word or "") for word in stated("names", depth)], blocks)
