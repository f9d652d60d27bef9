"""Reading any file: unpack it, recognise it, hand it to its module and check the result."""

import errno
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any

from app.formats.arrays import npy
from app.formats.arrays.json import from_document
from app.formats.errors import FormatError
from app.formats.intake.child import read_in_child
from app.formats.intake.detect import binary_format, unpacked
from app.formats.intake.options import Limits, ReadOptions
from app.formats.intake.source import Source
from app.formats.intake.text import decoded, text_format
from app.formats.labelled.census import surveyed
from app.formats.labelled.model import InputFormat, LabelledTensor

# Up to this size, .npy and text are read in less time than a process takes to start.
SMALL_BYTES = 1 << 19

_ANY = {"format", "missing", "dims", "shape", "duplicates"}
_NAMED = {"variable", "mask"}
_TABLE = {"value", "mask", "table", "index_base", "decimal", "date_order"}
_DELIMITED = _TABLE | {"header_row", "delimiter", "encoding"}
# Each format's reader, by name so that its libraries load on first use, and its further options.
_READERS: dict[InputFormat, tuple[str, set[str]]] = {
    "npy": ("arrays.npy:read_npy", set()),
    "npz": ("arrays.npy:read_npz", _NAMED),
    "json": ("arrays.json:read_json", {"index_base", "encoding"}),
    "mat": ("arrays.mat:read_mat", _NAMED),
    "nc": ("arrays.netcdf:read_netcdf", _NAMED),
    "hdf5": ("arrays.netcdf:read_netcdf", _NAMED),
    "tns": ("arrays.tns:read_tns", {"index_base", "encoding", "decimal"}),
    "csv": ("tables.csv:read_csv", _DELIMITED),
    "tsv": ("tables.csv:read_csv", _DELIMITED),
    "xlsx": ("tables.xlsx:read_xlsx", _TABLE | {"header_row", "sheet"}),
    "parquet": ("tables.parquet:read_parquet", _TABLE),
}
_TEXT_FORMATS = {"json", "tns", "csv", "tsv"}


@contextmanager
def read_tensor(
    path: Path, options: ReadOptions | None = None, limits: Limits | None = None
) -> Iterator[LabelledTensor]:
    """The file as a tensor, checked in full. Its cells can be read until the block ends."""
    with TemporaryDirectory(prefix="tensorfill-read-") as scratch:
        source = Source(path, Path(scratch), options or ReadOptions(), limits or Limits())
        source.limits.check("max_upload_bytes", source.size, "The file has {} bytes")
        with _faults_of_the_file():
            source, compression = unpacked(source)
            format = _agreed_format(source)
            small = format in (None, "npy") and source.size <= SMALL_BYTES
            here = small or (format == "npy" and npy.streams(source))
        tensor = (read_here if here else read_in_child)(source, format)
        yield replace(
            tensor, reading=tensor.reading.model_copy(update={"compression": compression})
        )


def read_json_tensor(
    document: Any, options: ReadOptions | None = None, limits: Limits | None = None
) -> LabelledTensor:
    """A tensor from JSON that is already parsed, checked in full."""
    options = options or ReadOptions()
    _check_options("json", options)
    with _faults_of_the_file():
        return surveyed(from_document(document, options, limits or Limits()))


def read_here(source: Source, format: InputFormat | None) -> LabelledTensor:
    """Read an unpacked file in this process; `format` is None for text."""
    with _faults_of_the_file():
        text = None
        if format is None:
            text = decoded(source)
            source = text.source
            format = source.options.format or text_format(source)
        _check_options(format, source.options)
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
        return surveyed(replace(tensor, reading=reading, warnings=source.warnings))


def _agreed_format(source: Source) -> InputFormat | None:
    """The binary format, which must be the one asked for, if any was."""
    found, asked = binary_format(source), source.options.format
    if asked is None or (found is None and asked in _TEXT_FORMATS):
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


def _check_options(format: InputFormat, options: ReadOptions) -> None:
    """An option that had no effect would let the user believe that it was obeyed."""
    allowed = _ANY | _READERS[format][1]
    for name, value in options:
        if value not in (None, "") and name not in allowed:
            raise FormatError(
                f"The option `{name}` does not apply to a file read as {format}. "
                f"Leave it out; this format takes {', '.join(sorted(allowed))}.",
                option=name,
            )


@contextmanager
def _faults_of_the_file() -> Iterator[None]:
    """Parsers raise errors of every kind on damaged input; only a few are this machine's fault."""
    try:
        yield
    except (FormatError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        logging.getLogger(__name__).debug("A file could not be read", exc_info=True)
        detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise FormatError(
            f"The file is truncated or corrupt ({ascii(detail[:200])[1:-1]}). "
            "Save or send it again."
        ) from error
