"""A zipped Zarr store, version 2 or 3. It is opened in memory, and nothing is extracted."""

import json
import re
import struct
from base64 import b64decode
from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path
from posixpath import basename, dirname, join
from typing import Any
from zipfile import ZipFile

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from app.formats.arrays.cf import Field
from app.formats.arrays.filling import Fills
from app.formats.arrays.grids import put_grid, read_grid
from app.formats.intake import archive
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import LabelledTensor

# Only codecs that compress or rearrange bytes: others, such as `pickle`, can run code.
_CODECS = re.compile(
    "adler32|astype|bitround|blosc|bytes|bz2|crc32c?|delta|fixedscaleoffset|fletcher32|gzip|lz4"
    "|lzma|packbits|quantize|sharding_indexed|shuffle|transpose|vlen-bytes|vlen-utf8|zlib|zstd"
)


class _Store:
    def __init__(self, source: Source) -> None:
        self.source = source
        with ZipFile(source.path) as file:
            self.members: dict[str, Any] = {
                n: Buffer.from_bytes(file.read(n)) for n in archive.data_files(file)
            }
        # Zarr would tidy such a name, and so open other metadata than those that were checked.
        if odd := [name for name in self.members if re.search(r"^/|//|\\", name)]:
            raise FormatError(
                f"The Zarr store has the irregular key {quote(odd[0])}. Zip it again, with "
                "relative names and single forward slashes."
            )
        # Zipping a store's folder puts its name before every key.
        described = [name for name in self.members if basename(name) in archive.ZARR_METADATA]
        self.root = dirname(min(described, key=lambda name: name.count("/")))
        self.fields = dict(filter(None, map(self._field, described)))

    def _document(self, key: str) -> Any:
        return json.loads(self.members[key].to_bytes()) if key in self.members else {}

    def _field(self, key: str) -> tuple[str, Field] | None:
        path, metadata = dirname(key), self._document(key)
        if "shape" not in metadata:
            return None
        name = path.removeprefix(self.root).lstrip("/") or basename(path) or "data"
        shape, second = tuple(metadata["shape"]), key.endswith(".zarray")
        if unknown := [codec for codec in _codecs(metadata) if not _CODECS.fullmatch(codec)]:
            return name, Field(shape, np.dtype(float), partial(_refuse, name, unknown[0]))
        store = MemoryStore(self.members)
        array = zarr.open_array(store, path=path, mode="r+", zarr_format=2 if second else 3)
        attributes: dict[str, Any] = dict(array.attrs)
        names = attributes.get("_ARRAY_DIMENSIONS") or metadata.get("dimension_names") or ()
        if second and names and metadata.get("fill_value") is not None:
            attributes.setdefault("_FillValue", array.fill_value)  # As xarray and netCDF take it.
        if isinstance(mark := attributes.get("_FillValue"), str) and mark.endswith("="):
            attributes["_FillValue"] = struct.unpack("<d", b64decode(mark))[0]
        dimensions = tuple(join(dirname(name), own) if own else "" for own in names)
        load, put = partial(self._load, array), partial(_store, array)
        annotate = partial(self._annotate, key)
        dtype = np.dtype(array.dtype)
        return name, Field(shape, dtype, load, attributes, dimensions, annotate=annotate, store=put)

    def _annotate(self, key: str, name: str, numbers: NDArray[Any]) -> None:
        """A store may hold a copy of each array's attributes at its root, which is read first."""
        path = dirname(key)
        relative = path.removeprefix(self.root).lstrip("/")
        places = {
            join(path, ".zattrs"): [],
            join(path, "zarr.json"): ["attributes"],
            join(self.root, ".zmetadata"): ["metadata", join(relative, ".zattrs")],
        }
        if relative:
            inline = ["consolidated_metadata", "metadata", relative, "attributes"]
            places[join(self.root, "zarr.json")] = inline
        for member, steps in places.items():
            attributes = document = self._document(member)
            for step in steps:
                attributes = attributes.get(step) or {}
            if name in attributes:
                attributes[name] = numbers.tolist()
                self.members[member] = Buffer.from_bytes(json.dumps(document, indent=2).encode())

    def _load(self, array: Any) -> NDArray[Any]:
        for shape in (array.shape, array.chunks):
            self.source.limits.check_unpacked(prod(shape) * array.dtype.itemsize)
        return np.asarray(array[...])


def _codecs(described: Any) -> Iterator[str]:
    """The codecs that an array's metadata names, also those within shards."""
    for key in ("compressor", "filters", "codecs", "index_codecs"):
        found = described.get(key) or []
        for codec in found if isinstance(found, list) else [found]:
            fields = codec if isinstance(codec, dict) else {"name": codec}
            configuration = fields.get("configuration") or {}
            names = (fields.get("id"), fields.get("name"), configuration.get("id"))
            yield from (str(name).removeprefix("numcodecs.") for name in names if name)
            yield from _codecs(configuration)


def _refuse(name: str, codec: str) -> NDArray[Any]:
    raise FormatError(
        f"The Zarr array {quote(name)} uses the codec {quote(codec)}, which is never loaded. "
        "Save it with a plain compressor, such as zstd."
    )


def _store(array: Any, values: NDArray[Any]) -> None:
    array.with_config({"write_empty_chunks": True})[...] = values


def read_zarr(source: Source) -> LabelledTensor:
    return read_grid("zarr", _Store(source).fields, source)


def fill_zarr(source: Source, answer: Answer, target: Path) -> None:
    store = _Store(source)
    before, changed = dict(store.members), {}
    put_grid(store.fields, Fills.of(answer, source.options), answer.reading)
    for number, (key, chunk) in enumerate(store.members.items()):
        if chunk is not before.get(key):
            changed[key] = source.scratch / f"chunk-{number}"
            changed[key].write_bytes(chunk.to_bytes())
    archive.repack(source.path, changed, target)
