"""A model's arrays in an .npz file, which may be damaged or hostile."""

import zipfile
from math import prod
from typing import IO

import numpy as np

from solvers.errors import InputError
from solvers.stored.packing import Arrays, damaged

# Deflate cannot shrink anything further, so a member that claims to be larger is lying.
_MOST_COMPRESSED = 1032


def read_arrays(file: IO[bytes]) -> Arrays:
    """No more memory is taken than the file's own contents can fill."""
    size = file.seek(0, 2)
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            if sum(member.file_size for member in members) > _MOST_COMPRESSED * size:
                raise damaged("it declares more data than it holds")
            return {
                member.filename.removesuffix(".npy"): _read(archive, member) for member in members
            }
    except InputError:
        raise
    except MemoryError:
        raise InputError("the model is too large for this machine's memory") from None
    except Exception as error:
        # zipfile and NumPy have some ten kinds of error for bytes that they cannot read.
        raise InputError(
            "this is not a tensorfill model, or it is damaged: save it again"
        ) from error


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise damaged(f"its array {member.filename[:200]!r} declares more data than it holds")
        stream.seek(0)
        return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))
