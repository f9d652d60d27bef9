"""MATLAB files, version 5 and 7.3, with the Tensor Toolbox's `tensor` and `sptensor`.

Structs and objects are flattened to names such as `X.data`, so both versions look the same.
"""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from math import prod
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from app.formats.arrays import hdf5, variables
from app.formats.arrays.variables import Variable
from app.formats.errors import FormatError, quote
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer, cannot_hold
from app.formats.labelled.cells import to_array
from app.formats.labelled.coordinates import from_indices
from app.formats.labelled.model import Dim, LabelledTensor

# MATLAB's order is the reverse of the one that cells are read in, so they are all held at once.
MOST_CELLS_WRITTEN = 10_000_000
_COMPRESSED = 15
_NESTING = 4


def read_mat(source: Source) -> LabelledTensor:
    if source.head(128)[124:] not in (b"\0\x02IM", b"\x02\0MI"):
        return _read(dict(_version_5(source)), source)
    with hdf5.opened(source) as nodes:
        return _read(dict(_version_7_3(nodes, source)), source)


def _read(found: dict[str, Variable], source: Source) -> LabelledTensor:
    sparse = _join_toolbox_objects(found)
    name = variables.choose(found, source)
    if name not in sparse:
        return variables.read_variable("mat", found, name, source)
    if source.options.mask:
        raise FormatError(
            "A sparse tensor lists its observed cells. Leave `mask` out.", option="mask"
        )
    shape = variables.checked(found, name, source).shape
    values = found[name].load().reshape(-1).astype(np.float64)
    indices = sparse[name].load().reshape(len(values), len(shape))

    def where(entry: int) -> str:
        return f"row {entry + 1:,} of the entries of {quote(name)}"

    cells, _ = from_indices(
        indices, values, where, source.options, source.limits, shape=shape, base=1
    )
    reading = variables.report("mat", found, name, None).model_copy(update={"index_base": 1})
    return LabelledTensor(cells, variables.dims_from_vectors(found, shape, source), reading)


def _join_toolbox_objects(found: dict[str, Variable]) -> dict[str, Variable]:
    """Replace each object's fields by one variable, and return the sparse ones' indices."""
    sparse = {}
    for name in [key.removesuffix(".size") for key in found if key.endswith(".size")]:
        size = found[f"{name}.size"]
        if size.dtype.kind not in "iuf" or not 0 < prod(size.shape) <= 64:
            continue
        shape = tuple(int(length) for length in size.load().flat)
        if f"{name}.subs" in found and f"{name}.vals" in found:
            sparse[name], values = found.pop(f"{name}.subs"), found.pop(f"{name}.vals")
            found[name] = Variable(shape, values.dtype, values.load)
        elif f"{name}.data" in found and prod(found[f"{name}.data"].shape) == prod(shape):
            data = found.pop(f"{name}.data")
            found[name] = Variable(shape, data.dtype, partial(_reshaped, data, shape))
        else:
            continue
        del found[f"{name}.size"]
    return sparse


def _reshaped(data: Variable, shape: tuple[int, ...]) -> NDArray[Any]:
    """MATLAB drops trailing modes of size 1, which the object's `size` keeps."""
    return data.load().reshape(shape, order="F")


def _as_sptensor(name: str, matrix: Any) -> Iterator[tuple[str, Variable]]:
    matrix.check_format(full_check=True)
    entries = matrix.tocoo()
    yield f"{name}.subs", Variable.of(np.column_stack(entries.coords) + 1)
    yield f"{name}.vals", Variable.of(entries.data)
    yield f"{name}.size", Variable.of(np.array(entries.shape))


def _version_5(source: Source) -> Iterator[tuple[str, Variable]]:
    _check_unpacked_size(source)
    listed = []
    with suppress(TypeError):  # SciPy cannot list a file with a modern object, such as a string.
        listed = scipy.io.whosmat(source.path, appendmat=False)
    for name, shape, kind in listed:
        if kind != "sparse" and source.options.variable in (None, name):
            source.limits.check(
                "max_cells", prod(shape), f"The variable {quote(name)} has {{}} cells"
            )
    logical = {name for name, _, kind in listed if kind == "logical"}
    with warnings.catch_warnings(action="ignore"):
        contents = scipy.io.loadmat(source.path, appendmat=False)
    for name, value in contents.items():
        if not name.startswith("__"):
            yield from _flattened(name, value.astype(bool) if name in logical else value)


def _check_unpacked_size(source: Source) -> None:
    """Add up what the variables' tags declare, inflating only a tag's worth of each."""
    order = {b"IM": "<", b"MI": ">"}.get(source.head(128)[126:])
    total = 0
    with source.path.open("rb") as file:
        file.seek(128)
        while order and (tag := file.read(8)):
            kind, stored = struct.unpack(f"{order}II", tag)
            end, size = file.tell() + stored, stored
            if end > source.size:
                raise FormatError("The MAT file is truncated. Save or send it again.")
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(1024), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            source.limits.check_unpacked(total)
            file.seek(end)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if scipy.sparse.issparse(value):
        yield from _as_sptensor(name, value)
    elif not isinstance(value, np.ndarray) or name.count(".") > _NESTING:
        return
    elif value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _flattened(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind != "O":
        yield name, Variable.of(value)
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
        yield name, Variable.of(np.array(["".join(cell.flat) for cell in value.flat]))


def _version_7_3(nodes: hdf5.Nodes, source: Source) -> Iterator[tuple[str, Variable]]:
    for path, node in nodes.items():
        name, kind = path.replace("/", "."), hdf5.text_of(node.attrs.get("MATLAB_class"))
        if path.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
            continue
        if "MATLAB_sparse" in node.attrs and f"{path}/data" in nodes:
            data, rows, starts = (
                hdf5.load(nodes[f"{path}/{part}"], source) for part in ("data", "ir", "jc")
            )
            shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
            yield from _as_sptensor(name, scipy.sparse.csc_array((data, rows, starts), shape))
        elif not hdf5.is_dataset(node) or not node.shape or node.attrs.get("MATLAB_empty"):
            continue
        elif kind == "cell":
            yield name, Variable(node.shape[::-1], np.dtype("U"), partial(_texts, node, source))
        elif re.fullmatch(r"double|single|u?int\d+|logical|", kind):
            dtype = np.dtype(
                bool if kind == "logical" else complex if node.dtype.names else node.dtype
            )
            yield name, Variable(node.shape[::-1], dtype, partial(_transposed, node, source))


def _transposed(dataset: Any, source: Source) -> NDArray[Any]:
    """HDF5 sees MATLAB's column-major arrays with their axes reversed."""
    return hdf5.load(dataset, source).T


def _texts(dataset: Any, source: Source) -> NDArray[Any]:
    """A cell array's strings, with an empty one for anything else."""
    cells = [dataset.file[reference] for reference in hdf5.load(dataset, source).flat]
    return np.array(
        [
            hdf5.load(cell, source).astype("<u2").tobytes().decode("utf-16-le", "replace")
            if hdf5.text_of(cell.attrs.get("MATLAB_class")) == "char"
            and "MATLAB_empty" not in cell.attrs
            else ""
            for cell in cells
        ]
    )


def write_mat(answer: Answer) -> Iterator[bytes]:
    if prod(answer.shape) > MOST_CELLS_WRITTEN:
        raise cannot_hold("mat", f"it has more than {MOST_CELLS_WRITTEN:,} cells")

    def chunks() -> Iterator[bytes]:
        filled = np.concatenate(list(answer.filled())).reshape(answer.shape)
        arrays = {variables.COMPLETED: to_array(answer), variables.FILLED: filled}
        yield from write_variables(arrays, answer.dims)

    return chunks()


def write_variables(
    arrays: Mapping[str, NDArray[Any] | Sequence[NDArray[Any]]], dims: Sequence[Dim]
) -> Iterator[bytes]:
    """A version 5 file, in which lists and texts are cell arrays."""
    file = io.BytesIO()
    contents = {**arrays, **variables.dim_arrays(dims)}
    cells = {name: _for_matlab(value) for name, value in contents.items()}
    scipy.io.savemat(file, cells, oned_as="column")  # type: ignore[arg-type]
    file.seek(0)
    while chunk := file.read(1 << 20):
        yield chunk


def _for_matlab(value: NDArray[Any] | Sequence[NDArray[Any]]) -> NDArray[Any]:
    if isinstance(value, np.ndarray) and value.dtype.kind != "U":
        return value
    cells = np.empty(len(value), object)
    for place, item in enumerate(value):
        cells[place] = item
    return cells
