"""Writing a completed tensor in any format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Literal

from app.formats.arrays.npy import npy_size
from app.formats.errors import NotFillable
from app.formats.intake.filler import filled_upload
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from tensorfill.reading.cells import Cells
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import (
    Dim,
    Download,
    Reading,
    ReadingReport,
    TableForm,
    TensorFormat,
)
from tensorfill.reading.options import Limits, ReadOptions

OutputFormat = Literal[TensorFormat, "tsv", "original"]

MEDIA_TYPES: dict[str, str] = {
    "npy": "application/octet-stream",
    "npz": "application/zip",
    "json": "application/json",
    "mat": "application/x-matlab-data",
    "nc": "application/x-netcdf",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
    "feather": "application/vnd.apache.arrow.file",
    "jsonl": "application/x-ndjson",
    "tsv": "text/tab-separated-values",
    "tns": "text/plain",
    "h5": "application/x-hdf5",
    "zip": "application/zip",
    "gz": "application/gzip",
    "original": "application/octet-stream",
}
# By name, so that a format's libraries load on first use. A writer refuses before it returns.
_WRITERS: dict[str, str] = {
    "npy": "arrays.npy:write_npy",
    "npz": "arrays.npy:write_npz",
    "json": "arrays.json:write_json",
    "mat": "arrays.mat:write_mat",
    "nc": "arrays.netcdf_writer:write_netcdf",
    "csv": "tables.csv_writer:write_csv",
    "tsv": "tables.csv_writer:write_tsv",
    "xlsx": "tables.xlsx_writer:write_xlsx",
    "parquet": "tables.parquet:write_parquet",
    "feather": "tables.feather:write_feather",
    "jsonl": "tables.records:write_lines",
    "records": "tables.records:write_records",
}


def write_tensor(
    format: OutputFormat,
    result: Cells,
    original: Cells,
    dims: Sequence[Dim],
    reading: Reading,
    *,
    keep_observed: bool = True,
    table: TableForm | None = None,
    upload: Iterable[bytes] | None = None,
    limits: Limits | None = None,
) -> Download:
    """The result as a file; what the format cannot hold is refused before the first chunk.

    With `keep_observed`, the original's observed values replace the result's. A table has the
    form of the upload unless `table` gives another. Given the `upload`, a download in its format
    is that file with its gaps filled, to which `original` adds nothing.
    """
    answer = Answer(result, original, dims, reading, keep_observed, table, format != "original")
    same_form = table in (None, reading.table)
    if format == "original" and not same_form:
        raise FormatError(
            "format=original keeps the upload's form. Leave `table` out, or ask for csv, xlsx or "
            "parquet.",
            option="table",
        )
    # Programs rely on npy being float64, and on a JSON tensor having `shape`, `dims` and `data`.
    fixed = format in ("npy", "json") and not reading.records
    own = format == reading.format and not fixed and not reading.files
    if upload is not None and same_form and (own or format == "original"):
        with suppress(NotFillable):
            return _in_place(upload, answer, limits or Limits())
    format = format_like(reading) if format == "original" else format
    writer = _WRITERS["records" if format == "json" and reading.records else format]
    write: Callable[[Answer], Iterator[bytes]] = resolve_name(f"app.formats.{writer}")
    size = npy_size(result.shape) if format == "npy" else None
    return Download(write(answer), MEDIA_TYPES[format], format, size)


def _in_place(upload: Iterable[bytes], answer: Answer, limits: Limits) -> Download:
    options = ReadOptions.model_validate(answer.reading.layout.options)
    with TemporaryDirectory(prefix="tensorfill-fill-") as scratch:
        source = Source(options, limits, path=Path(scratch, "upload"), scratch=Path(scratch))
        with source.path.open("wb") as copy:
            copy.writelines(upload)
        path = filled_upload(source, answer)
        size, chunks = path.stat().st_size, _chunks(path)
        # Once open, the file outlives its folder, and goes when the download ends or is dropped.
        next(chunks)
    extension = answer.reading.format if answer.additions else original_extension(answer.reading)
    return Download(chunks, MEDIA_TYPES[extension.rpartition(".")[2]], extension, size)


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield b""
        while chunk := file.read(1 << 20):
            yield chunk


def original_extension(reading: ReadingReport) -> str:
    """How the name of a download with `format=original` ends."""
    if reading.compression == "zip" or reading.files:
        return "zip"
    extension = {"hdf5": "h5", "zarr": "zip"}.get(reading.format, reading.format)
    return f"{extension}.gz" if reading.compression else extension


def format_like(reading: Reading) -> Literal[TensorFormat, "tsv"]:
    """The output format nearest to the upload's."""
    match reading.format:
        case "hdf5" | "zarr":
            return "nc"
        case "tns":
            return "csv"
        case same:
            return same
