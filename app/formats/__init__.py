"""Bytes to a labelled tensor and back, one module a format."""

from app.formats.arrays.factors import write_parafac, write_tucker
from app.formats.arrays.json import parse_json
from app.formats.intake.reader import read_json_tensor, read_tensor
from app.formats.writer import (
    MEDIA_TYPES,
    OutputFormat,
    format_like,
    original_extension,
    write_tensor,
)
from tensorfill.reading.axes import axes_of, described
from tensorfill.reading.cells import Cells, DenseCells, SparseCells, blocks, to_array
from tensorfill.reading.dims import label_indices
from tensorfill.reading.errors import FormatError, TooLargeError
from tensorfill.reading.model import (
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
from tensorfill.reading.options import Limits, ReadOptions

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
    "OutputFormat",
    "ReadOptions",
    "Reading",
    "ReadingReport",
    "SparseCells",
    "TableForm",
    "TensorFormat",
    "TooLargeError",
    "axes_of",
    "blocks",
    "described",
    "format_like",
    "label_indices",
    "original_extension",
    "parse_json",
    "read_json_tensor",
    "read_tensor",
    "to_array",
    "write_parafac",
    "write_tensor",
    "write_tucker",
]
