"""MAT files of version 7.3, which are HDF5 with each array's axes reversed."""

import re
from functools import partial
from typing import Any

import h5py
import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from app.formats.arrays import hdf5
from app.formats.arrays.cf import text_of
from app.formats.arrays.matlab.tree import NESTING, Cell, Node, Unread, sparse_matrix
from app.formats.arrays.matlab.version5 import OPAQUE
from app.formats.arrays.variables import Variable
from app.formats.intake.source import Source


class Tree:
    def __init__(self, nodes: hdf5.Nodes, source: Source) -> None:
        self._source = source
        self._paths = {node.id: path for path, node in nodes.items()}
        self._members: dict[str, hdf5.Nodes] = {}
        for path, node in nodes.items():
            group, _, name = path.rpartition("/")
            self._members.setdefault(group, {})[name] = node
        self._made: dict[Any, Node] = {}

    def variables(self) -> dict[str, Node]:
        top = self._members.get("", {})
        return {name: self._node(node, 0) for name, node in top.items() if name[0] != "#"}

    def _node(self, node: Any, depth: int) -> Node:
        """Each once, however many references lead to it, and only if `opened` has checked it."""
        if node.id not in self._paths or depth > NESTING:
            return Unread(OPAQUE)
        if node.id not in self._made:
            self._made[node.id] = Unread(OPAQUE)
            make = self._array if hdf5.is_dataset(node) else self._group
            self._made[node.id] = make(node, text_of(node.attrs.get("MATLAB_class")), depth)
        return self._made[node.id]

    def _group(self, node: Any, kind: str, depth: int) -> Node:
        members = self._members.get(self._paths[node.id], {})
        if "MATLAB_sparse" not in node.attrs:
            return {name: self._node(inner, depth + 1) for name, inner in members.items()}
        if "data" not in members:
            return Unread("a sparse matrix without entries")
        parts = [members[name] for name in ("data", "ir", "jc")]

        def store(matrix: Any) -> None:
            for part, array in zip(
                parts, (matrix.data, matrix.indices, matrix.indptr), strict=True
            ):
                hdf5.store(part, array)

        data, rows, starts = (hdf5.load(part, self._source) for part in parts)
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        return sparse_matrix(scipy.sparse.csc_array((data, rows, starts), shape), store)

    def _array(self, node: Any, kind: str, depth: int) -> Node:
        if not node.shape or node.attrs.get("MATLAB_empty"):
            return Variable.of(np.empty(0, "U") if kind == "char" else np.empty((0, 0)))
        shape, load = node.shape[::-1], partial(self._load, node)
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            references = hdf5.load(node, self._source).flat
            items = [self._node(node.file[reference], depth + 1) for reference in references]
            return Cell(shape, items, "cell array" if kind else "struct array's field")
        if kind == "char":
            return Variable(shape[:1], np.dtype("U"), lambda: _rows(load()))
        if not re.fullmatch(r"double|single|u?int\d+|logical|", kind):
            return Unread(OPAQUE)
        dtype = np.dtype(bool if kind == "logical" else complex if node.dtype.names else node.dtype)
        return Variable(shape, dtype, load, store=lambda array: hdf5.store(node, array.T))

    def _load(self, dataset: Any) -> NDArray[Any]:
        array = hdf5.load(dataset, self._source).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _rows(characters: NDArray[Any]) -> NDArray[Any]:
    rows = characters.astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
