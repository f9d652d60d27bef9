"""NumPy's .npy, and writing .npz. Headers are checked first, and nothing is unpickled."""

import io
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_STORED

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike, NDArray

from app.formats.arrays import variables
from app.formats.arrays.filling import Fills
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer, zipped
from tensorfill.reading.cells import DenseCells, FileVector, blocks
from tensorfill.reading.dims import plain_dims
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import FILLED, LabelledTensor, Reading


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    offset: int

    @classmethod
    def read(cls, file: IO[bytes]) -> "Header":
        first = npy_format.read_magic(file) == (1, 0)
        parse = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
        return cls(*parse(file), file.tell())

    def check_length(self, size: int) -> None:
        needed, held = prod(self.shape) * self.dtype.itemsize, size - self.offset
        if held != needed:
            fault = "is truncated" if held < needed else "has more after its array"
            raise FormatError(
                f"The .npy data {fault}: the shape {list(self.shape)} takes {needed:,} bytes, "
                f"and there are {held:,}. Save or send it again."
            )


def streams(source: Source) -> bool:
    """Whether an .npy file can be used as it lies, without being loaded."""
    with source.path.open("rb") as file:
        return not Header.read(file).fortran_order


def is_plain(source: Source) -> bool:
    """Whether `write_npy` would give this very file back from its cells."""
    with source.path.open("rb") as file:
        header = Header.read(file)
    usual = header.dtype.str == "<f8" and len(header.shape) > 1 and not header.fortran_order
    return usual and not source.options.missing


def read_npy(source: Source) -> LabelledTensor:
    with source.path.open("rb") as file:
        header = Header.read(file)
    variables.check_real(header.dtype, "The array")
    source.limits.check_shape(variables.tensor_shape(header.shape))
    header.check_length(source.size)
    values = FileVector(source.path, header.dtype, prod(header.shape), header.offset)
    cells = DenseCells(header.shape, values)
    if header.fortran_order:
        cells = DenseCells.of(values[:].reshape(header.shape, order="F"))
    dims = variables.tensor_dims(plain_dims(len(header.shape)), source.options)
    return LabelledTensor(variables.array_cells(cells, source), dims, Reading(format="npy"))


def fill_npy(source: Source, answer: Answer, target: Path) -> None:
    array = np.load(source.path, allow_pickle=False)
    with target.open("wb") as file:
        np.save(file, Fills.of(answer, source.options).put(array))


def npy_size(shape: tuple[int, ...]) -> int:
    return len(_header(shape, "<f8")) + 8 * prod(shape)


def write_npy(answer: Answer) -> Iterator[bytes]:
    return _stream(answer.shape, "<f8", blocks(answer))


def write_npz(answer: Answer) -> Iterator[bytes]:
    members = [
        (f"{variables.COMPLETED}.npy", write_npy(answer)),
        (f"{FILLED}.npy", _stream(answer.shape, "?", answer.filled())),
        *_members(variables.dim_arrays(answer.dims)),
    ]
    return zipped(members, ZIP_STORED, large=True)


def write_arrays(arrays: Mapping[str, NDArray[Any]]) -> Iterator[bytes]:
    return zipped(_members(arrays), ZIP_STORED, large=True)


def _members(arrays: Mapping[str, NDArray[Any]]) -> list[tuple[str, Iterator[bytes]]]:
    return [(f"{name}.npy", _stream(a.shape, a.dtype, [a])) for name, a in arrays.items()]


def _stream(
    shape: tuple[int, ...], dtype: DTypeLike, parts: Iterable[NDArray[Any]]
) -> Iterator[bytes]:
    yield _header(shape, dtype)
    for part in parts:
        yield part.astype(dtype, copy=False).tobytes()


def _header(shape: tuple[int, ...], dtype: DTypeLike) -> bytes:
    header = io.BytesIO()
    fields = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": tuple(map(int, shape))}
    npy_format.write_array_header_1_0(header, fields)
    return header.getvalue()
