"""Recognising a file from its content, and taking it out of gzip or zip."""

import gzip
from dataclasses import dataclass, replace
from io import BufferedIOBase
from typing import IO, Literal
from zipfile import ZipFile

from app.formats.errors import FormatError, listing
from app.formats.intake.source import Source
from app.formats.labelled.dims import find_name
from app.formats.labelled.model import InputFormat

Compression = Literal["gzip", "zip"]

TEXT_FORMATS = ("json", "tns", "csv", "tsv")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_SIGNATURES: dict[bytes, InputFormat] = {
    b"\x93NUMPY": "npy",
    b"CDF\x01": "nc",
    b"CDF\x02": "nc",
    b"PAR1\x15": "parquet",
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
}
READABLE = "Send npy, npz, JSON, MAT, netCDF, HDF5, CSV, TSV, xlsx, Parquet or .tns."


def is_small(size: int) -> bool:
    """Whether .npy or text of this size is read in less time than a process takes to start."""
    return size <= 1 << 19


@dataclass(frozen=True)
class Unpacked:
    source: Source
    compression: Compression | None = None
    member: str | None = None
    """Its name in the zip archive."""


def unpacked(source: Source) -> Unpacked:
    """The file inside a gzip stream or a plain zip archive, or else the file itself."""
    head = source.head(4)
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(source.path) as stream:
            return Unpacked(_copied(stream, source), "gzip")
    if head.startswith(_ZIP) and _zip_format(source) is None:
        with ZipFile(source.path) as archive:
            name, source = _zip_member(archive, source)
            with archive.open(name) as member:
                return Unpacked(_copied(member, source), "zip", name)
    return Unpacked(source)


def _copied(stream: IO[bytes] | BufferedIOBase, source: Source) -> Source:
    path = source.scratch / "unpacked"
    with path.open("wb") as file:
        while chunk := stream.read(1 << 20):
            source.limits.check_unpacked(file.tell() + len(chunk))
            file.write(chunk)
    return replace(source, path=path)


def _zip_member(archive: ZipFile, source: Source) -> tuple[str, Source]:
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
    ]
    if not names:
        raise FormatError("The zip archive is empty.")
    if len(names) == 1:
        return names[0], source
    if source.options.variable is None:
        raise FormatError(
            f"The zip archive holds several files: {listing(names)}. Choose one with `variable`.",
            option="variable",
            candidates=names,
        )
    name = names[find_name(source.options.variable, names, "variable", "member")]
    return name, replace(source, options=source.options.model_copy(update={"variable": None}))


def _zip_format(source: Source) -> InputFormat | None:
    with ZipFile(source.path) as archive:
        # zipfile never yields more than these declared sizes.
        source.limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if any(name.startswith("xl/workbook.") or name == "content.xml" for name in names):
        return "xlsx"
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
