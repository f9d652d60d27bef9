"""A completed tensor as netCDF 4. HDF5 cannot be streamed, so it goes through a temporary file."""

import re
import unicodedata
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import Any

import h5netcdf
import h5py
import numpy as np

from app.formats.arrays.variables import COMPLETED, label_array, typed_labels
from app.formats.labelled.answer import Answer
from tensorfill.reading.cells import boxes, extent
from tensorfill.reading.dims import unused_name
from tensorfill.reading.model import FILLED, Dim, Layout


def write_netcdf(answer: Answer) -> Iterator[bytes]:
    with TemporaryFile() as file:
        with h5netcdf.File(file, "w") as dataset:
            _fill(dataset, answer)
        file.seek(0)
        while chunk := file.read(1 << 20):
            yield chunk


def _fill(dataset: Any, answer: Answer) -> None:
    reading, layout = answer.reading, answer.reading.layout
    own = reading.variable or reading.value_column or COMPLETED
    names: list[str] = []
    for name in [*(dim.name for dim in answer.dims), own.rpartition("/")[2] or COMPLETED, FILLED]:
        names.append(unused_name(_legal(name), names))
    *modes, value_name, filled_name = names
    dataset.dimensions = dict(zip(modes, answer.shape, strict=True))
    for name, dim in zip(modes, answer.dims, strict=True):
        _add_coordinate(dataset, name, dim, layout)
    values = dataset.create_variable(value_name, modes, np.float64, fillvalue=np.nan)
    values.attrs.update(layout.attributes.get(own, {}), ancillary_variables=filled_name)
    filled = dataset.create_variable(filled_name, modes, np.int8)
    filled.attrs.update(flag_values=np.array([0, 1], np.int8), flag_meanings="not_filled filled")
    for start, stop, box in boxes(answer.shape):
        block, marks = answer.marked(start, stop)
        values[box] = block.reshape(extent(box))
        filled[box] = marks.reshape(extent(box)).view(np.int8)


def _add_coordinate(dataset: Any, name: str, dim: Dim, layout: Layout) -> None:
    if dim.labels is None:
        return
    labels = label_array(layout.coordinates.get(dim.name) or typed_labels(dim.labels))
    if labels.dtype.kind == "U":
        labels = labels.astype(h5py.string_dtype())
    coordinate = dataset.create_variable(name, [name], labels.dtype, data=labels)
    coordinate.attrs.update(layout.attributes.get(dim.name, {}))


def _legal(name: str) -> str:
    """netCDF names start with a letter or a digit, and hold no slash or control character."""
    name = re.sub(r"[/\x00-\x1f\x7f]", "_", unicodedata.normalize("NFC", name))[:60].strip()
    return name if re.match(r"\w", name) else f"_{name}"
