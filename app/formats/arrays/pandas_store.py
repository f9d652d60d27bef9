"""The index and the columns of a frame in a pandas HDF5 store, fixed and table.

pandas and PyTables unpickle what they open, so the stores are read with h5py. Names that they
keep in pickles are picked out of the opcodes, which are never run.
"""

import pickletools
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays import hdf5
from app.formats.arrays.cf import text_of
from app.formats.intake.source import Source
from tensorfill.reading.errors import FormatError, quote

_PERIODS = {"Hour": "h", "Day": "D", "MonthEnd": "M", "QuarterEnd": "3M", "YearEnd": "Y"}
_LITERAL = re.compile(r"(SHORT_)?(BIN)?(UNICODE8?|STRING|INT[12]?|LONG[14]?|FLOAT)|NONE")


@dataclass(frozen=True)
class Level:
    """One level of an index, or a column that can serve as one."""

    name: str
    values: NDArray[Any]
    utc: bool = False


@dataclass(frozen=True)
class Block:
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
class Parts:
    index: list[Level]
    columns: list[tuple[Any, ...]]
    column_names: list[str]
    blocks: list[Block]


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


def _decoded(codes: NDArray[Any], labels: NDArray[Any], name: str) -> NDArray[Any]:
    if (codes < 0).any():
        raise FormatError(f"The pandas store's labels {quote(name)} have a gap. Label every row.")
    return np.asarray(labels[codes])


def _periods(ordinals: NDArray[Any], frequency: list[Any]) -> NDArray[Any]:
    """Periods are counted from 1970. Those of another frequency stay as their numbers."""
    unit = _PERIODS.get(str(frequency[0]).split()[-1]) if frequency else None
    return ordinals if unit is None else ordinals.astype(f"M8[{unit}]")


def read_fixed(name: str, nodes: hdf5.Nodes, source: Source) -> Parts:
    group = nodes[name].attrs
    encoding = text_of(group.get("encoding")) or "utf-8"

    def level(key: str, default: str) -> Level:
        node = nodes[f"{name}/{key}"]
        if node.dtype.kind == "O":
            raise FormatError(
                f"The labels of the pandas store's {quote(name)} are pickled, and so are never "
                "loaded. Give them one type, such as text, or save the frame as Parquet."
            )
        values = _typed(hdf5.load(node, source), text_of(node.attrs.get("kind")), encoding)
        if text_of(node.attrs.get("index_class")) == "period":
            values = _periods(values, _literals(node.attrs.get("freq")))
        own, zone = ([*_literals(node.attrs.get(key)), None][0] for key in ("name", "tz"))
        return Level(default if own is None else str(own), values, zone is not None)

    def levels(key: str, default: str) -> list[Level]:
        if text_of(group.get(f"{key}_variety")) != "multi":
            return [level(key, default)]
        found = []
        for at in range(int(group[f"{key}_nlevels"])):
            own = level(f"{key}_level{at}", default and f"level_{at}")
            codes = hdf5.load(nodes[f"{name}/{key}_label{at}"], source)
            found.append(Level(own.name, _decoded(codes, own.values, own.name), own.utc))
        return found

    def block(key: str, columns: list[tuple[Any, ...]]) -> Block:
        node = nodes[f"{name}/{key}"]
        if not hdf5.is_dataset(node) or node.dtype.kind == "O":
            return Block(columns, None)
        kind, raw = text_of(node.attrs.get("value_type")), hdf5.load(node, source)
        by_row = raw.ndim == 1 or node.attrs.get("transposed")
        numeric = raw.dtype.kind in "iuf" and not kind and not hdf5.is_bitfield(node)

        def store(values: NDArray[Any]) -> None:
            hdf5.store(node, values.reshape(raw.shape) if by_row else values.T)

        rows = raw.reshape(len(raw), -1) if by_row else raw.T
        return Block(columns, _typed(rows, kind, encoding), store if numeric else None)

    def tuples(key: str) -> list[tuple[Any, ...]]:
        return list(zip(*(own.values for own in levels(key, "")), strict=True))

    if "nblocks" not in group:
        own = ([*_literals(group.get("name")), None][0] or "value",)
        return Parts(levels("index", "index"), [own], [""], [block("values", [own])])
    blocks = [
        block(f"block{at}_values", tuples(f"block{at}_items")) for at in range(group["nblocks"])
    ]
    names = [own.name for own in levels("axis0", "")]
    return Parts(levels("axis1", "index"), tuples("axis0"), names, blocks)


def read_table(name: str, nodes: hdf5.Nodes, source: Source) -> Parts:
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
            raw, numeric = _decoded(raw, hdf5.load(categories, source)["values"], key), False
        put = partial(store, key) if numeric else None
        blocks.append(Block(tuples(named[key]), _typed(raw, kind, encoding), put))
    by_name = {b.columns[0][0]: b for b in blocks if len(b.columns) == 1}
    levels = [word for word in _literals(group.get("levels")) if word in by_name]
    index = [Level(str(w), v[:, 0]) for w in levels if (v := by_name[w].values) is not None]
    if not index:
        values = _typed(rows["index"], text_of(node.attrs.get("index_kind")), encoding)
        index = [Level(str(stated("index_name")[0] or "index"), values, bool(stated("tz")[0]))]
    blocks = [block for block in blocks if block.columns[0][0] not in levels]
    columns = [c for c in tuples(_literals(group["non_index_axes"])[1:]) if c[0] not in levels]
    return Parts(index, columns, [str(word or "") for word in stated("names", depth)], blocks)
