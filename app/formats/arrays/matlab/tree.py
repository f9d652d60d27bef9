"""A MAT file's variables as a tree, and the arrays in it that could be a tensor.

A struct's fields get names such as `X.data`. Cells of one size are the slices of one array.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from app.formats.arrays.variables import Variable, labels_of, stacked
from tensorfill.reading.dims import plain_dims, repeated
from tensorfill.reading.model import Dim

NESTING = 6


@dataclass(frozen=True)
class Cell:
    """A cell array, or one field of a struct array."""

    shape: tuple[int, ...]
    items: list["Node"]
    """In MATLAB's order."""
    kind: str = "cell array"


@dataclass(frozen=True)
class Unread:
    what: str


Node = Variable | Cell | Unread | dict[str, "Node"]


@dataclass
class Contents:
    arrays: dict[str, Variable] = field(default_factory=dict)
    indices: dict[str, Variable] = field(default_factory=dict)
    """Of the arrays that are lists of cells, whose values are a column."""
    unread: dict[str, str] = field(default_factory=dict)
    """What the variables are that hold no tensor, with a remedy."""
    excluded: dict[str, list[tuple[int, list[int]]]] = field(default_factory=dict)
    """By dataset object, the modes and indices that its `includ` leaves out."""

    def add(self, name: str, node: Node) -> None:
        match node:
            case Variable():
                self.arrays[name] = node
            case Unread(what):
                self.unread[name] = what
            case Cell():
                self._add_cell(name, node)
            case {"subs": Variable() as subs, "vals": Variable() as values} if shape := _size(node):
                self.arrays[name], self.indices[name] = replace(values, shape=shape), subs
            case {"data": Variable() as data} if prod(_size(node) or [-1]) == prod(data.shape):
                self.arrays[name] = reshaped(data, _size(node))
            case {"data": Variable() as data, "axisscale": Cell()}:
                self.arrays[name] = replace(data, dims=partial(_dataset_dims, node, data.shape))
                self.excluded[name] = list(_excluded(node, data.shape))
            case dict():
                for key, inner in node.items():
                    self.add(f"{name}.{key}", inner)

    def _add_cell(self, name: str, cell: Cell) -> None:
        parts = [item for item in cell.items if isinstance(item, Variable)]
        sizes = tuple(size for size in cell.shape if size > 1)
        if cell.items and all(isinstance(item, dict) for item in cell.items):
            structs = [item for item in cell.items if isinstance(item, dict)]
            for key in (key for key in structs[0] if all(key in struct for struct in structs)):
                self.add(f"{name}.{key}", replace(cell, items=[struct[key] for struct in structs]))
        elif not parts or len(parts) < len(cell.items):
            self.unread[name] = f"a {cell.kind} whose cells are not all numeric arrays"
        elif all(part.dtype.kind == "U" for part in parts):
            words = Variable(cell.shape, np.dtype("U"), lambda: np.array(list(map(_text, parts))))
            self.arrays[name] = words
        elif any(part.dtype.kind not in "biufc" for part in parts):
            self.unread[name] = f"a {cell.kind} of both numbers and text"
        elif len({part.shape for part in parts}) > 1 or not prod(parts[0].shape):
            shapes = list(dict.fromkeys(" x ".join(map(str, part.shape)) for part in parts))
            self.unread[name] = (
                f"a {cell.kind} whose arrays differ in size ({', '.join(shapes[:3])}). Pad them "
                "to one size with NaN to have them read as slices"
            )
        else:
            own = parts[0].shape if parts[0].order > 1 else (prod(parts[0].shape),)
            shape = (*(own if own != (1,) else ()), *sizes, 1, 1)
            stack = stacked(parts, len(parts[0].shape))
            self.arrays[name] = reshaped(stack, shape[: max(len(shape) - 2, 2)])


def reshaped(variable: Variable, shape: tuple[int, ...]) -> Variable:
    """As MATLAB's `reshape` does it, by columns."""
    return replace(
        variable,
        shape=shape,
        load=lambda: variable.load().reshape(shape, order="F"),
        store=lambda array: variable.store(array.reshape(variable.shape, order="F")),
    )


def sizes_in(node: Node | None) -> tuple[int, ...]:
    """A short vector of whole numbers as a shape; empty for anything else."""
    if not isinstance(node, Variable) or node.dtype.kind not in "iuf" or prod(node.shape) > 64:
        return ()
    sizes = node.load().reshape(-1)
    return tuple(map(int, sizes)) if np.isfinite(sizes).all() and not (sizes % 1).any() else ()


def _size(struct: dict[str, Node]) -> tuple[int, ...]:
    return sizes_in(struct.get("size"))


def _text(node: Node | None) -> str:
    words = node.load().flat if isinstance(node, Variable) and node.dtype.kind == "U" else ()
    return "".join(words).strip()


def _entry(struct: dict[str, Node], key: str, mode: int, column: int = 0) -> Variable | None:
    """A dataset object's cell arrays have a row for each mode: values first, then their name."""
    cell = struct.get(key)
    if not isinstance(cell, Cell) or mode >= cell.shape[0]:
        return None
    items = cell.items[mode + column * cell.shape[0] :]
    return items[0] if items and isinstance(items[0], Variable) else None


def _dataset_dims(struct: dict[str, Node], shape: tuple[int, ...]) -> list[Dim]:
    dims = plain_dims(len(shape))
    for mode, size in enumerate(shape):
        places = [("title", 0), ("axisscale", 1), ("label", 1)]
        names = (_text(_entry(struct, key, mode, column)) for key, column in places)
        scales = (_entry(struct, key, mode) for key in ("axisscale", "label"))
        labels = (labels_of(own.load()) for own in scales if own and prod(own.shape) == size)
        name = next(filter(None, names), dims[mode].name)
        dims[mode] = Dim(name=name, labels=next(filter(None, labels), None))
    if repeated(dim.name for dim in dims):
        return [dim.model_copy(update={"name": f"mode{mode}"}) for mode, dim in enumerate(dims)]
    return dims


def _excluded(struct: dict[str, Node], shape: tuple[int, ...]) -> Iterator[tuple[int, list[int]]]:
    for mode, size in enumerate(shape):
        included = _entry(struct, "includ", mode) or _entry(struct, "include", mode)
        if included and included.dtype.kind in "iuf" and 0 < prod(included.shape) < size:
            yield mode, np.setdiff1d(np.arange(size), included.load() - 1).tolist()


def as_saved(node: Node) -> Any:
    """The node as SciPy writes it to a version 5 file."""
    match node:
        case Variable():
            return node.load() if node.dtype.kind != "b" else node.load().astype(bool)
        case Cell(shape, items):
            return cell_array([as_saved(item) for item in items]).reshape(shape, order="F")
        case dict():
            return {key: as_saved(inner) for key, inner in node.items()}
    return np.empty((0, 0))


def cell_array(items: Any) -> NDArray[Any]:
    cells = np.empty(len(items), object)
    for place, item in enumerate(items):
        cells[place] = item
    return cells


def sparse_matrix(matrix: Any, store: Any) -> dict[str, Node]:
    """A sparse matrix in the form of an `sptensor`. `store` takes it with its gaps filled."""
    matrix.check_format(full_check=True)
    entries, stored = matrix.tocoo(), list[NDArray[Any]]()

    def store_values(values: NDArray[Any]) -> None:
        places = tuple((stored[0] - 1).T)
        store(scipy.sparse.csc_array((values.reshape(-1), places), entries.shape))

    return {
        "subs": replace(Variable.of(np.column_stack(entries.coords) + 1), store=stored.append),
        "vals": replace(Variable.of(entries.data), store=store_values),
        "size": Variable.of(np.array(entries.shape)),
    }
