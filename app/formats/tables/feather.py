"""Feather, which is Arrow's own file format."""

import mmap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from app.formats.tables.arrow import gathered, write_batches
from app.formats.tables.arrow_filler import filled_table
from tensorfill.reading.model import LabelledTensor, Reading
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.placement import place
from tensorfill.reading.tables.typed import table_of

# Arrow does not say how a file was compressed, but each compressed buffer starts with one of these.
_CODECS = {"zstd": b"\x28\xb5\x2f\xfd", "lz4": b"\x04\x22\x4d\x18"}


def read_feather(source: Source) -> LabelledTensor:
    table = table_of(_load(source), source)
    return assemble(place(table, source), Reading(format="feather"), source)


def _load(source: Source) -> Any:
    with pa.OSFile(str(source.path)) as file:
        reader = pa.ipc.open_file(file)
        batches = map(reader.get_batch, range(reader.num_record_batches))
        return gathered(batches, reader.schema, source)


def write_feather(answer: Answer) -> Iterator[bytes]:
    return write_batches(answer, "feather", pa.ipc.new_file)


def fill_feather(source: Source, answer: Answer, target: Path) -> None:
    table, _ = filled_table(_load(source), answer, source)
    options = pa.ipc.IpcWriteOptions(compression=_codec(source), unify_dictionaries=True)
    with pa.ipc.new_file(str(target), table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=1 << 16)


def _codec(source: Source) -> str | None:
    with source.path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as held:
        starts = {name: held.find(mark, 0, 1 << 20) for name, mark in _CODECS.items()}
    found = [name for name, start in starts.items() if start >= 0 and start % 8 == 0]
    return min(found, key=starts.__getitem__, default=None)
