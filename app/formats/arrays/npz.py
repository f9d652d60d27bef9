"""NumPy's .npz: named arrays, a list of cells, or an array for each sample."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from app.formats.arrays import described, variables
from app.formats.arrays.filling import Fills
from app.formats.arrays.npy import Header
from app.formats.arrays.variables import Variable
from app.formats.intake import archive
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from tensorfill.reading import sorting
from tensorfill.reading.cells import Values, stretches
from tensorfill.reading.coordinates import Listed
from tensorfill.reading.dims import plain_dims
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import Dim, LabelledTensor, Reading

# How a list's indices and values are named, by custom and by the package `sparse`.
_LISTS = {"indices": "values", "coords": "data"}


class _Archive:
    def __init__(self, file: ZipFile) -> None:
        self.file = file
        self.stored: dict[str, NDArray[Any]] = {}
        names = [name[:-4] for name in archive.data_files(file) if name.endswith(".npy")]
        self.headers = {name: self._header(name) for name in names}
        self.arrays = {
            name: Variable(
                header.shape,
                header.dtype,
                partial(self._load, name),
                store=partial(self.stored.__setitem__, name),
            )
            for name, header in self.headers.items()
        }

    def _header(self, name: str) -> Header:
        with self.file.open(f"{name}.npy") as member:
            return Header.read(member)

    def open(self, name: str) -> IO[bytes]:
        self.headers[name].check_length(self.file.getinfo(f"{name}.npy").file_size)
        return self.file.open(f"{name}.npy")

    def _load(self, name: str) -> NDArray[Any]:
        with self.open(name) as member:
            return npy_format.read_array(member, allow_pickle=False)


@dataclass(frozen=True)
class _List:
    """The arrays that make a list of cells, by name."""

    indices: str
    values: str
    shape: str | None
    by_mode: bool
    """Whether the indices have a row for each mode, not for each cell."""


def read_npz(source: Source) -> LabelledTensor:
    with ZipFile(source.path) as file:
        held = _Archive(file)
        if described.MARK in held.arrays:
            own = _List("indices", "values", "shape", by_mode=False)
            return described.read_described(
                held.arrays, source, lambda: _read_list(held, own, source).cells
            )
        if listed := _list(held.arrays, source):
            return _read_list(held, listed, source)
        if samples := _samples(held, source):
            stack = {"": _stack(held, samples)}
            tensor = variables.read_variable("npz", stack, "", source)
            files = [f"{name}.npy" for name in samples]
            reading = Reading(format="npz", files=files, candidates={"variable": samples})
            return replace(tensor, reading=reading)
        name = variables.choose(held.arrays, source)
        return variables.read_variable("npz", held.arrays, name, source)


def _samples(held: _Archive, source: Source) -> list[str]:
    """The arrays, if they are alike, and are numbered or were zipped as separate files."""
    names = archive.in_natural_order(list(held.arrays))
    options, shapes = source.options, {array.shape for array in held.arrays.values()}
    if options.variable is not None or options.mask or len(shapes) > 1 or len(names) < 2:
        return []
    numbered = len({re.sub(r"\d+", "", name) for name in names}) == 1
    # NumPy gives its members no date, and calls unnamed arrays arr_0, arr_1 and so on.
    zipped = any(member.date_time[0] > 1980 for member in held.file.infolist())
    alike = len(variables.likeliest(held.arrays, source)) == len(names)
    return names if alike and (zipped or (numbered and names[0] != "arr_0")) else []


def _stack(held: _Archive, names: list[str]) -> Variable:
    stack = variables.stacked([held.arrays[name] for name in names], 0)
    samples = Dim(name=archive.SAMPLE, labels=archive.sample_names([f"{n}.npy" for n in names]))
    return replace(stack, dims=lambda: [samples, *plain_dims(len(stack.shape))[1:]])


def _list(arrays: Mapping[str, Variable], source: Source) -> _List | None:
    """The list asked for, such as `train` for `train_indices`, or else the only one."""
    found = {}
    for name, indices in arrays.items():
        for ending, partner in _LISTS.items():
            stem = name.removesuffix(ending)
            values = arrays.get(stem + partner)
            if stem == name or not values or len(indices.shape) != 2 or values.order > 1:
                continue
            if prod(values.shape) in indices.shape or len(arrays) <= 3:
                shape = next((key for key in (f"{stem}shape", "shape") if key in arrays), None)
                across = indices.shape[ending == "coords"] != prod(values.shape)
                by_mode = across != (ending == "coords")
                found[stem.strip("_") or partner] = _List(name, stem + partner, shape, by_mode)
    wanted = source.options.variable
    if wanted is not None:
        return found.get(wanted) or next((f for f in found.values() if f.values == wanted), None)
    if any(array.order > 2 for array in arrays.values()) or variables.COMPLETED in arrays:
        return None
    if {"format", "shape", "data"} <= set(arrays) and not found:
        raise FormatError(
            "The file holds a SciPy sparse matrix. Save its cells as a list: with m = m.tocoo(), "
            "np.savez(file, indices=np.column_stack(m.coords), values=m.data, shape=m.shape)."
        )
    if len(found) > 1:
        raise FormatError(
            f"The file holds several lists of cells: {listing(list(found))}. "
            "Choose one with `variable`.",
            option="variable",
            candidates=found,
        )
    return next(iter(found.values()), None)


def _read_list(held: _Archive, listed: _List, source: Source) -> LabelledTensor:
    if source.options.mask:
        raise FormatError("The file lists its observed cells. Leave `mask` out.", option="mask")
    for name in filter(None, (listed.indices, listed.values, listed.shape)):
        variables.check_real(held.arrays[name].dtype, f"The variable {quote(name)}")
    count, sizes = prod(held.arrays[listed.values].shape), held.arrays[listed.indices].shape
    if sizes[listed.by_mode] != count or sizes[not listed.by_mode] > source.limits.max_modes:
        raise FormatError(
            f"{quote(listed.indices)} has the shape {list(sizes)}, and {quote(listed.values)} has "
            f"{count:,} values. Give one row of at most {source.limits.max_modes} indices for each."
        )
    shape = None
    if listed.shape is not None:
        given = held.arrays[listed.shape].load().reshape(-1)
        if not np.isfinite(given).all() or (given % 1).any():
            raise FormatError(f"{quote(listed.shape)} must hold whole numbers. Correct it.")
        shape = tuple(int(size) for size in given)
    base, where = source.options.index_base or 0, lambda entry: f"{listed.indices}[{entry}]"
    cells, dims = Listed(partial(_blocks, held, listed), count, where, shape, base).read(
        source, source.scratch
    )
    if variables.DIMS in held.arrays:
        dims = variables.dims_from_vectors(held.arrays, cells.shape, source)
    return LabelledTensor(
        cells, dims, Reading(format="npz", variable=listed.values, index_base=base)
    )


def _blocks(held: _Archive, listed: _List) -> Iterator[tuple[NDArray[Any], Values]]:
    """The entries straight from the archive, with a stream for each mode that lies by itself."""
    header, value_header = held.headers[listed.indices], held.headers[listed.values]
    count, modes = prod(value_header.shape), header.shape[not listed.by_mode]
    streams = modes if header.fortran_order != listed.by_mode else 1
    with ExitStack() as stack:
        values = stack.enter_context(held.open(listed.values))
        values.read(value_header.offset)
        columns = [stack.enter_context(held.open(listed.indices)) for _ in range(streams)]
        for mode, column in enumerate(columns):
            for start, stop in stretches(header.offset + mode * count * header.dtype.itemsize):
                column.read(stop - start)
        for start, stop in stretches(count, sorting.RUN_ENTRIES):
            length = stop - start
            parts = [_take(column, header, length * modes // streams) for column in columns]
            indices = np.transpose(parts) if streams > 1 else parts[0].reshape(length, modes)
            yield indices, _take(values, value_header, length).astype(np.float64)


def _take(stream: IO[bytes], header: Header, count: int) -> NDArray[Any]:
    return np.frombuffer(stream.read(count * header.dtype.itemsize), header.dtype, count)


def fill_npz(source: Source, answer: Answer, target: Path) -> None:
    fills, reading = Fills.of(answer, source.options), answer.reading
    with ZipFile(source.path) as file:
        held = _Archive(file)
        if listed := _list(held.arrays, source):
            indices, values = held.arrays[listed.indices], held.arrays[listed.values]
            rows = indices.load().T if listed.by_mode else indices.load()
            rows, more = fills.put_listed(rows, values.load().ravel(), reading.index_base or 0)
            indices.store(rows.T if listed.by_mode else rows)
            values.store(more if len(values.shape) == 1 else more[:, None])
        else:
            samples = _samples(held, source)
            variable = _stack(held, samples) if samples else held.arrays[reading.variable or ""]
            variable.store(fills.put(variable.load()))
    added = variables.additions(answer) if answer.additions else {}
    moved = variables.displaced(list(held.arrays), added, reading)
    paths = {}
    kept = {moved.get(name, name): array for name, array in held.stored.items()}
    for number, (name, array) in enumerate((kept | added).items()):
        paths[f"{name}.npy"] = source.scratch / f"array-{number}.npy"
        np.save(paths[f"{name}.npy"], array)
    renames = {f"{old}.npy": f"{new}.npy" for old, new in moved.items()}
    archive.repack(source.path, paths, target, renames)
