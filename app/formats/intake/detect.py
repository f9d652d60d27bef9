"""Recognising a file from its content, and taking it out of gzip or zip."""

import gzip
from dataclasses import dataclass, replace
from io import BufferedIOBase
from typing import IO, Literal
from zipfile import ZipFile

from app.formats.intake import archive
from app.formats.intake.source import Source
from tensorfill.reading.dims import find_name
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import InputFormat

Compression = Literal["gzip", "zip"]

TEXT_FORMATS = ("json", "jsonl", "tns", "csv", "tsv")
_NAMED_ARRAYS = (".npz", ".mat", ".nc", ".nc4", ".cdf", ".h5", ".hdf5")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_SIGNATURES: dict[bytes, InputFormat] = {
    b"\x93NUMPY": "npy",
    b"CDF\x01": "nc",
    b"CDF\x02": "nc",
    b"PAR1\x15": "parquet",
    b"ARROW1\0\0": "feather",
    b"\xd0\xcf\x11\xe0": "xlsx",
}
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle, which is never loaded",
    (b"CDF\x05",): "netCDF with 64-bit data (CDF-5); `nccopy -k nc4` converts it",
    (
        b"BZh9",
        b"\xfd7zXZ",
        b"\x28\xb5\x2f\xfd",
        b"7z\xbc\xaf",
    ): "compressed, but not by gzip or zip",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): "a document or a picture",
    (b"<stata_dta>", *(bytes([v, order, 1, 0]) for v in range(104, 116) for order in (1, 2))): (
        "a Stata data set (.dta)"
    ),
    (b"$FL2", b"$FL3"): "an SPSS data set (.sav)",
    (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******LIB"): "a SAS data set",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"): "an R object (.rds or .RData)",
    (b"SQLite format 3\0",): "an SQLite database",
    (b"ORC\n", b"ORC\x11", b"ORC\0"): "in the ORC format",
    (b"Obj\x01",): "in the Avro format",
    (b"\xff\xff\xff\xff",): "an Arrow stream, and not a Feather file",
    (b"FEA1\0",): "in version 1 of Feather, and version 2 is needed",
    (b"PARE\x15", b"PARE\x00"): "an encrypted Parquet file",
    (b"GRIB\0", b"GRIB\xff"): "in the GRIB format",
    (b"\x0e\x03\x13\x01",): "in the HDF4 format",
    (b"II*\0", b"MM\0*", b"II+\0"): "a TIFF image",
    (b"SIMPLE  =",): "in the FITS format",
}
READABLE = (
    "Send CSV, TSV, xlsx, Parquet, Feather, JSON, JSON Lines, npy, npz, MAT, netCDF, HDF5, zipped "
    "Zarr or .tns."
)


def is_small(size: int) -> bool:
    """Whether .npy or text of this size is read in less time than a process takes to start."""
    return size <= 1 << 19


@dataclass(frozen=True)
class Unpacked:
    source: Source
    compression: Compression | None = None
    members: tuple[str, ...] = ()
    """The files of a zip archive that are read. If there are several, `source` is the archive."""


def unpacked(source: Source) -> Unpacked:
    """The file inside a gzip stream or a plain zip archive, or else the file itself."""
    head = source.head(4)
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(source.path) as stream:
            return Unpacked(_copied(stream, source), "gzip")
    if head.startswith(_ZIP) and _zip_format(source) is None:
        with ZipFile(source.path) as file:
            names, source = _zip_members(file, source)
            inner = extracted(file, names[0], source) if len(names) == 1 else source
        return Unpacked(inner, "zip", tuple(names))
    return Unpacked(source)


def extracted(file: ZipFile, name: str, source: Source) -> Source:
    if file.getinfo(name).flag_bits & 1:
        raise FormatError("The zip archive is encrypted. Zip the data without a password.")
    with file.open(name) as member:
        return _copied(member, source)


def _copied(stream: IO[bytes] | BufferedIOBase, source: Source) -> Source:
    path = source.scratch / "unpacked"
    with path.open("wb") as file:
        while chunk := stream.read(1 << 20):
            source.limits.check_unpacked(file.tell() + len(chunk))
            file.write(chunk)
    return replace(source, path=path)


def _zip_members(file: ZipFile, source: Source) -> tuple[list[str], Source]:
    """`variable` names one of the files or, if they hold named arrays, an array in each."""
    names, wanted = archive.data_files(file), source.options.variable
    if not names:
        raise FormatError("The zip archive is empty.")
    data = archive.in_natural_order(archive.without_notes(names))
    if wanted is None or len(names) == 1:
        return data, source
    try:
        name = names[find_name(wanted, names, "variable", "member")]
    except FormatError:
        if data[0].lower().endswith(_NAMED_ARRAYS):
            return data, source
        raise
    return [name], replace(source, options=source.options.model_copy(update={"variable": None}))


def _zip_format(source: Source) -> InputFormat | None:
    with ZipFile(source.path) as file:
        # zipfile never yields more than these declared sizes.
        source.limits.check_unpacked(sum(member.file_size for member in file.infolist()))
        names = archive.data_files(file)
    if any(name.startswith("xl/workbook.") or name == "content.xml" for name in names):
        return "xlsx"
    if any(name.rpartition("/")[2] in archive.ZARR_METADATA for name in names):
        return "zarr"
    return "npz" if any(name.endswith(".npy") for name in names) else None


def binary_format(source: Source) -> InputFormat | None:
    """The format that the file's signature gives; None for what may be text."""
    head = source.head(4096 + len(_HDF5))
    if not head:
        raise FormatError("The file is empty. With curl, send it as --data-binary @FILE.")
    for signature, format in _SIGNATURES.items():
        if head.startswith(signature):
            return format
    if head.startswith(_ZIP):
        if found := _zip_format(source):
            return found
        raise FormatError("The file is an archive inside an archive. Unpack it first.")
    if head[124:128] in (b"\0\x01IM", b"\x01\0MI", b"\0\x02IM", b"\x02\0MI") or head.startswith(
        (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")
    ):
        return "mat"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    for signatures, what in _REFUSED.items():
        if head.startswith(signatures):
            raise FormatError(f"The file is {what}. {READABLE}")
    return None
