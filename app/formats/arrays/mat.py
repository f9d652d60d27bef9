"""MATLAB files, with cell and struct arrays, dataset objects and the Tensor Toolbox's tensors."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays import variables
from app.formats.arrays.filling import Fills
from app.formats.arrays.matlab import version5
from app.formats.arrays.matlab.tree import Contents, Node, as_saved, cell_array, reshaped, sizes_in
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer, cannot_hold
from tensorfill.reading.cells import stretches
from tensorfill.reading.coordinates import from_indices
from tensorfill.reading.dims import describe_label
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import Dim, LabelledTensor

# MATLAB's order is the reverse of the one that cells are read in, so they are all held at once.
MOST_CELLS_WRITTEN = 10_000_000


def read_mat(source: Source) -> LabelledTensor:
    with _opened(source) as nodes:
        contents = _contents(nodes, source)
        name = _chosen(contents, source)
        if name in contents.indices:
            return _read_list(contents, name, source)
        tensor = variables.read_variable("mat", contents.arrays, name, source)
    for mode, indices in contents.excluded.get(name, []):
        dim = tensor.dims[mode]
        shown = ", ".join(describe_label(dim, index) for index in indices[:12])
        source.warn(
            "excluded_slices",
            f"The dataset's `includ` excludes {len(indices):,} of mode {quote(dim.name)}: {shown}"
            f"{', ...' * (len(indices) > 12)}. They were read with the rest. To leave them out, "
            "delete them from the dataset.",
        )
    return tensor


def _is_hdf5(source: Source) -> bool:
    return source.head(128)[124:] in (b"\0\x02IM", b"\x02\0MI")


@contextmanager
def _opened(source: Source, edits: version5.Edits | None = None) -> Iterator[dict[str, Node]]:
    """With `edits`, arrays can be stored: there in version 5, and in the file itself in 7.3."""
    if not _is_hdf5(source):
        yield version5.variables(source, edits)
        return
    from app.formats.arrays import hdf5
    from app.formats.arrays.matlab.version73 import Tree

    with hdf5.opened(source.path, "r" if edits is None else "r+") as nodes:
        yield Tree(nodes, source).variables()


def _contents(nodes: Mapping[str, Node], source: Source) -> Contents:
    """An unfolded matrix is folded to the `shape` option, or to sizes such as `DimX` beside `X`."""
    contents = Contents()
    for name, node in nodes.items():
        contents.add(name, node)
    arrays = contents.arrays
    for name, array in arrays.items():
        owner, dot, own = name.rpartition(".")
        shape = source.options.sizes or sizes_in(arrays.get(f"{owner}{dot}Dim{own}"))
        plain = len(array.shape) == 2 and name not in contents.indices and array.dims is None
        if plain and shape[:1] == array.shape[:1] and prod(shape) == prod(array.shape):
            arrays[name] = reshaped(array, shape)
    return contents


def _chosen(contents: Contents, source: Source) -> str:
    arrays, wanted = contents.arrays, source.options.variable
    if wanted is not None and wanted not in arrays:
        if wanted in contents.unread:
            raise FormatError(
                f"The variable {quote(wanted)} is {contents.unread[wanted]}.",
                option="variable",
                candidates=variables.candidates(arrays),
            )
        fields = [name for name in variables.candidates(arrays) if name.startswith(f"{wanted}.")]
        if len(fields) == 1 or wanted.removesuffix(".data") in contents.excluded:
            return (fields or [wanted.removesuffix(".data")])[0]
    described = [f"{quote(name)} is {what}." for name, what in contents.unread.items()][:5]
    if wanted is None and described and not variables.candidates(arrays):
        raise FormatError(f"The file has no numeric array. {' '.join(described)}")
    name = variables.choose(arrays, source)
    described += [
        f"{quote(other)} holds slices, which variable={other} reads as one array."
        for other, array in arrays.items()
        if array.joined and array.order > 2 and other != name
    ][:5]
    if wanted is None and described and arrays[name].order < 3:
        source.warn("variable_assumed", f"{quote(name)} was read. {' '.join(described)}")
    return name


def _read_list(contents: Contents, name: str, source: Source) -> LabelledTensor:
    if source.options.mask:
        raise FormatError(
            "A sparse tensor lists its observed cells. Leave `mask` out.", option="mask"
        )
    found, shape = contents.arrays, contents.arrays[name].shape
    variables.check_real(found[name].dtype, f"The variable {quote(name)}")
    values = found[name].load().reshape(-1).astype(np.float64)
    indices = contents.indices[name].load().reshape(len(values), len(shape))

    def where(entry: int) -> str:
        return f"row {entry + 1:,} of the entries of {quote(name)}"

    cells, _ = from_indices(
        indices, values, where, source.options, source.limits, shape=shape, base=1
    )
    reading = variables.report("mat", found, name, None).model_copy(update={"index_base": 1})
    return LabelledTensor(cells, variables.dims_from_vectors(found, shape, source), reading)


def fill_mat(source: Source, answer: Answer, target: Path) -> None:
    """With additions, the answer to version 7.3 is version 5, as every download as `mat` is."""
    if answer.additions:
        _check_size(answer)
    added = _for_matlab(variables.additions(answer)) if answer.additions else {}
    fills, name = Fills.of(answer, source.options), answer.reading.variable or ""
    edits: version5.Edits = {}
    copy = (
        replace(source, path=shutil.copyfile(source.path, target)) if _is_hdf5(source) else source
    )
    with _opened(copy, edits) as nodes:
        contents, moved = (
            _contents(nodes, source),
            variables.displaced(list(nodes), added, answer.reading),
        )
        array = contents.arrays[name]
        if indices := contents.indices.get(name):
            rows, values = fills.put_listed(indices.load(), array.load().reshape(-1), 1)
            indices.store(rows)
            array.store(values[:, None])
        else:
            array.store(fills.put(array.load()))
    if not _is_hdf5(source):
        version5.save(source, edits, added, moved, target)
    elif added:
        with _opened(copy) as nodes:
            kept = {moved.get(key, key): as_saved(node) for key, node in nodes.items()}
        target.write_bytes(version5.serialized(kept | added))


def _check_size(answer: Answer) -> None:
    if prod(answer.shape) > MOST_CELLS_WRITTEN:
        raise cannot_hold("mat", f"it has more than {MOST_CELLS_WRITTEN:,} cells")


def write_mat(answer: Answer) -> Iterator[bytes]:
    _check_size(answer)

    def chunks() -> Iterator[bytes]:
        yield from write_variables(variables.additions(answer), answer.dims)

    return chunks()


def write_variables(
    arrays: Mapping[str, NDArray[Any] | Sequence[NDArray[Any]]], dims: Sequence[Dim]
) -> Iterator[bytes]:
    """A version 5 file."""
    content = version5.serialized(_for_matlab({**arrays, **variables.dim_arrays(dims)}))
    for start, stop in stretches(len(content), 1 << 20):
        yield bytes(content[start:stop])


def _for_matlab(arrays: Mapping[str, NDArray[Any] | Sequence[NDArray[Any]]]) -> dict[str, Any]:
    """Lists and texts are cell arrays."""
    return {
        name: value
        if isinstance(value, np.ndarray) and value.dtype.kind != "U"
        else cell_array(value)
        for name, value in arrays.items()
    }
