"""Reading any file: unpack it, recognise it, hand it to its module and check the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any

from app.formats.arrays import npy
from app.formats.arrays.json import from_document, parse_json, records_in, starts_with_comment
from app.formats.errors import faults_of_the_file
from app.formats.intake import exchange
from app.formats.intake.child import run_in_child
from app.formats.intake.detect import TEXT_FORMATS, binary_format, is_small, unpacked
from app.formats.intake.files import WORK_A_FILE, Files
from app.formats.intake.source import Source
from app.formats.intake.text import decoded, text_format
from tensorfill.reading.dims import check_dims
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import InputFormat, LabelledTensor
from tensorfill.reading.options import Limits, ReadOptions, with_options
from tensorfill.reading.survey import surveyed

_ANY = {"format", "missing", "dims", "shape", "duplicates"}
_NAMED = {"variable", "mask"}
_TABLE = {"value", "mask", "table", "index_base", "decimal", "date_order", "every", "blank"}
_DELIMITED = _TABLE | {"header_row", "delimiter", "encoding"}
_RECORDS, _JSON_TENSOR = _TABLE | {"encoding"}, {"index_base", "encoding"}
# Each format's reader, by name so that its libraries load on first use, and its further options.
_READERS: dict[InputFormat, tuple[str, set[str]]] = {
    "npy": ("arrays.npy:read_npy", set()),
    "npz": ("arrays.npz:read_npz", _NAMED | {"index_base"}),
    "json": ("intake.reader:_read_json", _RECORDS),
    "jsonl": ("tables.records:read_lines", _RECORDS),
    "mat": ("arrays.mat:read_mat", _NAMED),
    "nc": ("arrays.netcdf:read_netcdf", _NAMED),
    "hdf5": ("arrays.netcdf:read_netcdf", _NAMED),
    "zarr": ("arrays.zarr:read_zarr", _NAMED),
    "tns": ("arrays.tns:read_tns", {"index_base", "encoding", "decimal"}),
    "csv": ("tables.csv:read_csv", _DELIMITED),
    "tsv": ("tables.csv:read_csv", _DELIMITED),
    "xlsx": ("tables.xlsx:read_xlsx", _TABLE | {"header_row", "sheet"}),
    "parquet": ("tables.parquet:read_parquet", _TABLE),
    "feather": ("tables.feather:read_feather", _TABLE),
}


@contextmanager
def read_tensor(
    path: Path, options: ReadOptions | None = None, limits: Limits | None = None
) -> Iterator[LabelledTensor]:
    """The file as a tensor, checked in full. Its cells can be read until the block ends."""
    with TemporaryDirectory(prefix="tensorfill-read-") as scratch:
        source = Source(
            options or ReadOptions(), limits or Limits(), path=path, scratch=Path(scratch)
        )
        source.limits.check("max_upload_bytes", source.size, "The file has {} bytes")
        with faults_of_the_file():
            inner = unpacked(source)
            several = len(inner.members) > 1
            format = None if several else _agreed_format(inner.source)
            small = format in (None, "npy") and is_small(inner.source.size) and not several
            here = small or (format == "npy" and npy.streams(inner.source))
        if here:
            tensor = _read_surveyed(inner.source)
        else:
            task = _read_files_for_parent if several else _read_for_parent
            run_in_child(task, inner.source, WORK_A_FILE * len(inner.members))
            tensor = exchange.open_tensor(source.scratch)
        # The options as they were given, among which `variable` may have named a file.
        reading = with_options(tensor.reading, source.options)
        reading = reading.model_copy(update={"compression": inner.compression})
        needless = (
            prod(tensor.shape) > source.limits.max_cells  # It is never downloaded whole.
            or reading.layout.stated
            or (format == "npy" and inner.compression is None and npy.is_plain(source))
        )
        yield replace(tensor, reading=reading, upload=None if needless else path)


def read_json_tensor(
    document: Any, options: ReadOptions | None = None, limits: Limits | None = None
) -> LabelledTensor:
    """A tensor from JSON that is already parsed, checked in full."""
    options = options or ReadOptions()
    _check_options("json", _JSON_TENSOR, options)
    with faults_of_the_file():
        return _checked(from_document(document, options, limits or Limits()), options)


def _read_for_parent(source: Source) -> None:
    exchange.save_tensor(source.scratch, _read_surveyed(source))


def _read_files_for_parent(source: Source) -> None:
    with faults_of_the_file():
        tensor = _checked(Files(source, read_here).tensor(), source.options)
    exchange.save_tensor(source.scratch, tensor)


def _read_surveyed(source: Source) -> LabelledTensor:
    with faults_of_the_file():
        return _checked(read_here(source), source.options)


def _checked(tensor: LabelledTensor, options: ReadOptions) -> LabelledTensor:
    check_dims(tensor.dims, tensor.shape)
    return surveyed(replace(tensor, reading=with_options(tensor.reading, options)))


def read_here(source: Source) -> LabelledTensor:
    """Read an unpacked file in this process, without surveying it."""
    with faults_of_the_file():
        text, format = None, _agreed_format(source)
        if format is None:
            text = decoded(source)
            source = text.source
            format = source.options.format or (
                "json" if starts_with_comment(source) else text_format(source)
            )
        _check_options(format, _READERS[format][1], source.options)
        read: Callable[[Source], LabelledTensor] = resolve_name(
            f"app.formats.{_READERS[format][0]}"
        )
        tensor = read(source)
        reading = tensor.reading
        if text is not None and format != "json":
            # Excel takes a file without the mark to be in the local code page.
            marked = text.byte_order_mark or text.encoding != "utf-8"
            layout = reading.layout.model_copy(update={"byte_order_mark": marked})
            reading = reading.model_copy(update={"encoding": text.encoding, "layout": layout})
        return replace(tensor, reading=reading, warnings=source.warnings)


def _read_json(source: Source) -> LabelledTensor:
    source.limits.check("max_json_bytes", source.size, "The JSON has {} bytes")
    document = parse_json(source.path.read_bytes(), source.limits)
    if found := records_in(document):
        from app.formats.tables.records import read_records  # Tensors need no Arrow.

        return read_records(found[1], "json", source)
    _check_options("json", _JSON_TENSOR, source.options)
    return from_document(document, source.options, source.limits)


def _agreed_format(source: Source) -> InputFormat | None:
    """The binary format, which must be the one asked for, if any was."""
    found, asked = binary_format(source), source.options.format
    if asked is None or (found is None and asked in TEXT_FORMATS):
        return found
    if found is None and asked == "mat":  # MAT version 4 has no signature.
        return asked
    if found is None or _READERS[found][0] != _READERS[asked][0]:
        raise FormatError(
            f"`format` says {asked}, but the file is {found or 'not in that format'}. "
            "Leave `format` out to have it recognised.",
            option="format",
            candidates=[found] if found else [],
        )
    return found


def _check_options(format: InputFormat, further: set[str], options: ReadOptions) -> None:
    """An option that had no effect would let the user believe that it was obeyed."""
    allowed = _ANY | further
    for name, value in options:
        if value not in (None, "") and name not in allowed:
            raise FormatError(
                f"The option `{name}` does not apply to a file read as {format}. "
                f"Leave it out; this format takes {', '.join(sorted(allowed))}.",
                option=name,
            )
