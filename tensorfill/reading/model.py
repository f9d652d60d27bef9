"""A labelled tensor, and the record of how it was read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from solvers.axes import Kind
from solvers.cells import Censored
from solvers.summary import Notice
from tensorfill.reading.cells import Cells

Label = str | int | float
InputFormat = Literal[
    "npy",
    "npz",
    "json",
    "mat",
    "nc",
    "hdf5",
    "csv",
    "tsv",
    "xlsx",
    "parquet",
    "tns",
    "zarr",
    "feather",
    "jsonl",
]
TensorFormat = Literal[
    "npy", "npz", "json", "mat", "nc", "csv", "xlsx", "parquet", "feather", "jsonl"
]
FactorFormat = Literal["json", "npz", "mat", "csv"]
TableForm = Literal["long", "wide", "matrix"]
FILLED = "filled"
"""The name of the column or variable that says which cells were filled."""


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Dim(Frozen):
    """One mode of a tensor."""

    name: str
    labels: Annotated[list[Label], Field(fail_fast=True)] | None = None
    """One for each index, all different; null where the file gave none."""
    kind: Kind | None = None
    """`line` for times, depths or wavelengths; `variables` if each index may have its own unit;
    `members` for things in no order. Null leaves that to the values."""
    time: bool = False
    """Whether the mode is a line of dates or times."""
    positions: Annotated[list[float], Field(fail_fast=True)] | None = None
    """Where each index lies on the line, in seconds since 1970 for times. Null where the labels
    say so."""
    clock: Annotated[list[float], Field(fail_fast=True)] | None = None
    """With the positions of times, the same moments by the local clock, where that differs."""


class ReadingReport(Frozen):
    """How a file was read. Fields that do not apply to its format are null."""

    format: InputFormat
    compression: Literal["gzip", "zip"] | None = None
    variable: str | None = None
    variables: list[str] | None = None
    """Arrays on one grid that form the last mode."""
    files: list[str] | None = None
    """The files of a zip archive that form the first mode."""
    mask: str | None = None
    sheet: str | None = None
    sheets: list[str] | None = None
    """The worksheets that form the first mode."""
    table: TableForm | None = None
    mode_columns: list[str] | None = None
    """The columns that hold labels. In a wide table, the remaining columns form one more mode."""
    value_column: str | None = None
    extra_columns: list[str] | None = None
    """Columns that are neither labels nor values, such as a unit."""
    header_row: int | None = None
    """The header's row, counted from 1; 0 if there is none."""
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    index_base: int | None = None
    candidates: dict[str, list[str]] = {}
    """By reading option (`variable`, `mask`, `sheet`, `dims`, `value`), what it could be set to."""

    @property
    def records(self) -> bool:
        """Whether the file is a table in JSON, and not a tensor's nested lists."""
        return self.format in ("json", "jsonl") and self.table is not None


class ExtraColumn(Frozen):
    """A column that describes one mode's labels or, where `mode` is null, the whole table."""

    name: str
    mode: int | None
    values: list[Label | None]


class Layout(Frozen):
    """What the writers need to give the answer back in the form of the upload."""

    version: int = 1
    columns: list[str] = []
    """A table's label, extra and value columns, in the file's order."""
    extras: list[ExtraColumn] = []
    column_types: dict[str, str] = {}
    """By column, what its labels were in a typed file: such as `number` or `date`."""
    byte_order_mark: bool = False
    coordinates: dict[str, list[int | float]] = {}
    """By mode, the numbers behind labels that were decoded to dates."""
    attributes: dict[str, dict[str, str]] = {}
    """By netCDF variable, descriptions such as `units`."""
    options: dict[str, str | int] = {}
    """The reading options that were given."""
    stated: bool = False
    """Whether the modes describe themselves in full, so that nothing is inferred from labels."""


class Reading(ReadingReport):
    """The report, and the layout, which is stored with the tensor but is too long to show."""

    layout: Layout = Layout()


@dataclass(frozen=True)
class LabelledTensor:
    cells: Cells
    dims: list[Dim]
    reading: Reading
    warnings: list[Notice] = field(default_factory=list)
    observed: int = 0
    censored: Censored | None = None
    """The gaps that the file gives as limits, such as `<0.5`."""
    upload: Path | None = None
    """The file as received, if the cells do not say all that is in it."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape


@dataclass(frozen=True)
class Download:
    """A file that is written as it is consumed."""

    chunks: Iterator[bytes]
    media_type: str
    extension: str
    size: int | None = None
    """Its length in bytes, where that is known beforehand."""
