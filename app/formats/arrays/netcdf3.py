"""netCDF's classic format, whose arrays lie in the file as they are."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.cf import Field
from app.formats.arrays.grids import Fields

# What the netCDF library leaves in cells that were never written.
_DEFAULT_FILLS = {
    "i2": -32767,
    "i4": -2147483647,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@contextmanager
def _mapped(path: Path) -> Iterator[Any]:
    from scipy.io import netcdf_file

    # Mapped, so that only the chosen variable is loaded. What is loaded is a copy, so SciPy's
    # warning about views that outlive the file does not apply.
    with warnings.catch_warnings(action="ignore"), netcdf_file(path, mmap=True) as file:
        yield file


@contextmanager
def opened(path: Path) -> Iterator[Fields]:
    with _mapped(path) as file:
        yield {
            _unicode(name): Field(
                variable.data.shape,
                variable.data.dtype,
                variable.data.copy,
                variable._attributes,
                tuple(map(_unicode, variable.dimensions)),
                _DEFAULT_FILLS.get(variable.data.dtype.str[1:]),
                store=partial(_overwrite, path, file._mm_buf, variable.data),
                annotate=partial(_annotate, path, file, name),
            )
            for name, variable in file.variables.items()
        }


def _overwrite(path: Path, whole: NDArray[Any], view: NDArray[Any], array: NDArray[Any]) -> None:
    """Write where the view lies in the file. SciPy's own writer would lay the file out anew."""
    file = np.memmap(path, np.uint8, "r+")
    offset = view.ctypes.data - whole.ctypes.data
    np.ndarray(view.shape, view.dtype, file, offset, view.strides)[...] = array
    file.flush()


def _annotate(path: Path, file: Any, variable: str, name: str, numbers: NDArray[Any]) -> None:
    """Overwrite the numbers of a variable's attribute where they lie in the header."""
    # The header has the file's attributes, and then each variable's. All names follow their length.
    key = struct.pack(">i", len(name)) + name.encode().ljust(-(-len(name) // 4) * 4, b"\0")
    start = -1
    for owner in [file, *file.variables.values()]:
        if name in owner._attributes:
            start = file._mm.find(key, start + 1)
        if owner is file.variables[variable]:
            break
    stored = numbers.dtype.newbyteorder(">")
    old = np.asarray(file.variables[variable]._attributes[name]).astype(stored).tobytes()
    start += len(key) + 8  # The type and the count come first.
    if file._mm[start : start + len(old)] == old:
        with path.open("r+b") as target:
            target.seek(start)
            target.write(numbers.astype(stored).tobytes())


def to_version_4(path: Path, target: Path) -> None:
    """The same dimensions, variables and attributes."""
    import h5netcdf

    with _mapped(path) as old, h5netcdf.File(target, "w") as new:
        new.dimensions = {_unicode(name): size for name, size in old.dimensions.items()}
        for name in (name for name, size in old.dimensions.items() if size is None):
            new.resize_dimension(_unicode(name), old._recs)
        new.attrs.update(_attributes(old))
        for name, variable in old.variables.items():
            attributes, dtype = _attributes(variable), variable.data.dtype.newbyteorder("=")
            fill = attributes.pop("_FillValue", None)
            dimensions = tuple(map(_unicode, variable.dimensions))
            copy = new.create_variable(_unicode(name), dimensions, dtype, fillvalue=fill)
            if variable.data.size:
                copy[...] = variable.data.astype(dtype)
            copy.attrs.update(attributes)


def _attributes(owner: Any) -> dict[str, Any]:
    arrays = {_unicode(name): np.array(value) for name, value in owner._attributes.items()}
    return {name: a.astype(a.dtype.newbyteorder("="))[()] for name, a in arrays.items()}


def _unicode(name: str) -> str:
    """Names are UTF-8 in the file, and SciPy reads them as Latin-1."""
    return name.encode("latin-1").decode(errors="replace")
