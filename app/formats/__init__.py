"""Bytes to a labelled tensor and back, one module a format."""

from app.formats.cells import Cells, DenseCells, SparseCells, blocks, to_array
from app.formats.dims import label_indices
from app.formats.errors import FormatError, TooLargeError
from app.formats.factors import write_parafac, write_tucker
from app.formats.json import parse_json
from app.formats.model import (
    Dim,
    Download,
    FactorFormat,
    Label,
    LabelledTensor,
    Reading,
    ReadingReport,
    TableForm,
    TensorFormat,
)
from app.formats.options import Limits, ReadOptions
from app.formats.reader import read_json_tensor, read_tensor
from app.formats.writer import MEDIA_TYPES, format_like, write_tensor

__all__ = [
    "MEDIA_TYPES",
    "Cells",
    "DenseCells",
    "Dim",
    "Download",
    "FactorFormat",
    "FormatError",
    "Label",
    "LabelledTensor",
    "Limits",
    "ReadOptions",
    "Reading",
    "ReadingReport",
    "SparseCells",
    "TableForm",
    "TensorFormat",
    "TooLargeError",
    "blocks",
    "format_like",
    "label_indices",
    "parse_json",
    "read_json_tensor",
    "read_tensor",
    "to_array",
    "write_parafac",
    "write_tensor",
    "write_tucker",
]
