"""Bytes to a labelled tensor and back, one module a format."""

from app.formats.cells import Cells, DenseCells, OverlaidCells, SparseCells, blocks, to_array
from app.formats.errors import FormatError, TooLargeError
from app.formats.model import (
    Dim,
    Download,
    FactorFormat,
    Label,
    LabelledTensor,
    Reading,
    ReadingReport,
    TensorFormat,
)
from app.formats.options import Limits, ReadOptions

__all__ = [
    "Cells",
    "DenseCells",
    "Dim",
    "Download",
    "FactorFormat",
    "FormatError",
    "Label",
    "LabelledTensor",
    "Limits",
    "OverlaidCells",
    "ReadOptions",
    "Reading",
    "ReadingReport",
    "SparseCells",
    "TensorFormat",
    "TooLargeError",
    "blocks",
    "to_array",
]
