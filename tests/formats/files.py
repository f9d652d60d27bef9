"""Reading and writing bytes, without a service."""

import io
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch
from zipfile import ZipFile

import numpy as np
import pytest

from app.formats import (
    DenseCells,
    FormatError,
    Limits,
    Reading,
    ReadOptions,
    read_tensor,
    to_array,
    write_tensor,
)


@dataclass
class Read:
    array: np.ndarray
    dims: list
    reading: Reading
    warnings: dict
    upload: bytes | None = None
    censored: object = None

    @property
    def names(self):
        return [dim.name for dim in self.dims]

    @property
    def labels(self):
        return [dim.labels for dim in self.dims]


@contextmanager
def running(in_child):
    """A child takes a second to start, so its task runs here unless the test is about it."""
    with ExitStack() as stack:
        for module in () if in_child else ("reader", "filler"):
            name = f"app.formats.intake.{module}.run_in_child"
            stack.enter_context(patch(name, lambda task, source, work=0: task(source)))
        yield


def read(content, limits=None, child=False, **options):
    """`content` is a path, bytes or text. The file has no name that could give its format away."""
    with tempfile.NamedTemporaryFile() as file, running(child):
        content = content.read_bytes() if isinstance(content, Path) else content
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        with read_tensor(Path(file.name), ReadOptions(**options), Limits(**limits or {})) as tensor:
            warnings = {warning.code: warning.message for warning in tensor.warnings}
            kept = tensor.upload and tensor.upload.read_bytes()
            array = to_array(tensor.cells)
            return Read(array, tensor.dims, tensor.reading, warnings, kept, tensor.censored)


def refusal(content, *words, status=422, **options):
    with pytest.raises(FormatError) as raised:
        read(content, **options)
    assert raised.value.status == status, raised.value
    for word in words:
        assert word in str(raised.value)
    return raised.value


def write(format, upload, /, fill=0.5, child=False, **options):
    """An upload as the service would give it back, with `fill` in its gaps.

    With `upload=None` it is written as for a tensor whose upload was not kept.
    """
    options.setdefault("upload", upload.upload and [upload.upload])
    result = DenseCells.of(np.full(upload.array.shape, fill))
    original = DenseCells.of(upload.array)
    with running(child):
        download = write_tensor(format, result, original, upload.dims, upload.reading, **options)
    return b"".join(download.chunks)


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def same(actual, expected):
    np.testing.assert_array_equal(actual, np.asarray(expected, float), strict=True)


def zipped(files):
    archive = io.BytesIO()
    with ZipFile(archive, "w") as file:
        for name, content in files.items():
            file.writestr(name, content)
    return archive.getvalue()


def unzipped(content):
    with ZipFile(io.BytesIO(content)) as file:
        return {name: file.read(name) for name in file.namelist()}
