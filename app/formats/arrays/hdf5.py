"""Opening an HDF5 file so that nothing outside it is ever read."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from tensorfill.reading.errors import FormatError, quote

Nodes = dict[str, Any]
"""Groups and datasets, by their path."""
_PLUGINS = {
    4: "szip",
    305: "LZO",
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "zstd (Zstandard)",
    32026: "Blosc2",
}


@contextmanager
def opened(path: Path, mode: str = "r") -> Iterator[Nodes]:
    """The objects that the file itself holds. Use no others: a link may lead to another file."""
    nodes: Nodes = {}
    with h5py.File(path, mode) as file:
        # This walk follows hard links only.
        file.visititems(nodes.__setitem__)
        for name, node in nodes.items():
            if is_dataset(node) and (node.is_virtual or node.external):
                raise FormatError(
                    f"The dataset {quote(name)} keeps its values in another file (virtual or "
                    "external storage), which is never read. Copy the values into this file."
                )
        yield {name: node for name, node in nodes.items() if isinstance(name, str)}


def is_dataset(node: object) -> bool:
    return isinstance(node, h5py.Dataset)


def load(dataset: Any, source: Source) -> NDArray[Any]:
    source.limits.check_unpacked(prod(dataset.shape) * dataset.dtype.itemsize)
    try:
        return np.asarray(dataset[()])
    except OSError:
        _check_filters(dataset)
        raise


def _check_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for number in range(settings.get_nfilters()):
        code = settings.get_filter(number)[0]
        if not h5py.h5z.filter_avail(code):
            raise FormatError(
                f"The variable {quote(dataset.name.lstrip('/'))} is compressed with "
                f"{_PLUGINS.get(code, f'HDF5 filter {code}')}, which needs a plug-in that is never "
                "loaded. Save it with zlib (gzip) compression or none."
            ) from None


def store(dataset: Any, array: NDArray[Any]) -> None:
    """Write the dataset's values. One of another shape takes its place, with its attributes."""
    if dataset.scaleoffset is not None:
        raise NotFillable("Writing through a lossy filter would change the observed values.")
    if array.shape == dataset.shape:
        dataset[...] = array
        return
    file, name, attributes = dataset.file, dataset.name, dict(dataset.attrs)
    del file[name]
    file.create_dataset(name, data=array.astype(dataset.dtype)).attrs.update(attributes)


def is_bitfield(dataset: Any) -> bool:
    """How PyTables stores true and false."""
    return bool(dataset.id.get_type().get_class() == h5py.h5t.BITFIELD)
