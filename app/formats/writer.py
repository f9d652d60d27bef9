"""Writing a completed tensor in any format."""

from collections.abc import Callable, Iterator, Sequence
from pkgutil import resolve_name

from app.formats.arrays.npy import npy_size
from app.formats.labelled.answer import Answer
from app.formats.labelled.cells import Cells
from app.formats.labelled.model import Dim, Download, Reading, TableForm, TensorFormat

MEDIA_TYPES: dict[TensorFormat, str] = {
    "npy": "application/octet-stream",
    "npz": "application/zip",
    "json": "application/json",
    "mat": "application/x-matlab-data",
    "nc": "application/x-netcdf",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
}
# By name, so that a format's libraries load on first use. A writer refuses before it returns.
_WRITERS: dict[TensorFormat, str] = {
    "npy": "arrays.npy:write_npy",
    "npz": "arrays.npy:write_npz",
    "json": "arrays.json:write_json",
    "mat": "arrays.mat:write_mat",
    "nc": "arrays.netcdf_writer:write_netcdf",
    "csv": "tables.csv_writer:write_csv",
    "xlsx": "tables.xlsx_writer:write_xlsx",
    "parquet": "tables.parquet:write_parquet",
}


def write_tensor(
    format: TensorFormat,
    result: Cells,
    original: Cells,
    dims: Sequence[Dim],
    reading: Reading,
    *,
    keep_observed: bool = True,
    table: TableForm | None = None,
) -> Download:
    """The result as a file; what the format cannot hold is refused before the first chunk.

    With `keep_observed`, the original's observed values replace the result's. A table has the
    form of the upload unless `table` gives another.
    """
    write: Callable[[Answer], Iterator[bytes]] = resolve_name(f"app.formats.{_WRITERS[format]}")
    chunks = write(Answer(result, original, dims, reading, keep_observed, table))
    size = npy_size(result.shape) if format == "npy" else None
    return Download(chunks, MEDIA_TYPES[format], format, size)


def format_like(reading: Reading) -> TensorFormat:
    """The output format nearest to the upload's."""
    match reading.format:
        case "hdf5":
            return "nc"
        case "tsv" | "tns":
            return "csv"
        case same:
            return same
