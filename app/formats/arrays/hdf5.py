"""Opening an HDF5 file so that nothing outside it is ever read."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from app.formats.errors import FormatError, quote
from app.formats.intake.source import Source

Nodes = dict[str, Any]
"""Groups and datasets, by their path."""


@contextmanager
def opened(source: Source) -> Iterator[Nodes]:
    """The objects that the file itself holds. Use no others: a link may lead to another file."""
    nodes: Nodes = {}
    with h5py.File(source.path, "r") as file:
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
    return np.asarray(dataset[()])


def text_of(value: object) -> str:
    """An attribute as text; empty if it is not text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = value.encode(errors="replace")
    return (
        value.decode(errors="replace").replace("\0", "").strip() if isinstance(value, bytes) else ""
    )
