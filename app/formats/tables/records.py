"""Tables in JSON: a list of records, alone or within an object, and JSON Lines.

The answer is the same text with values put in, so numbers keep their spelling and keys their order.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from app.formats.arrays.filling import rewritten
from app.formats.arrays.json import parse_json, records_in
from app.formats.intake.source import Source
from app.formats.intake.text import decoded
from app.formats.labelled.answer import Answer
from app.formats.tables.export import Export
from app.formats.tables.fills import Fills
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import InputFormat, LabelledTensor, Reading
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.columns import Column
from tensorfill.reading.tables.header_levels import Header
from tensorfill.reading.tables.placement import Placement, place
from tensorfill.reading.tables.trimming import trimmed
from tensorfill.reading.tables.typed import column_of_objects

Record = dict[str, Any]
Span = tuple[int, int]

_NEXT = re.compile(r"[^\s,:]")
_DECODER = json.JSONDecoder()
_MOST_KEYS = 100_000


def read_records(records: Sequence[Any], format: InputFormat, source: Source) -> LabelledTensor:
    return assemble(_placed(records, source), Reading(format=format), source)


def read_lines(source: Source) -> LabelledTensor:
    return read_records(_lines(source), "jsonl", source)


def _lines(source: Source) -> list[Any]:
    """As the items of one list, so that an error names the right line."""
    source.limits.check("max_json_bytes", source.size, "The JSON has {} bytes")
    listed = re.sub(rb"(?<=[^\s,])(?=[ \t]*\n\s*\S)", b",", source.path.read_bytes())
    records: list[Any] = parse_json(b"[" + listed + b"]", source.limits)
    return records


def _keys(records: Sequence[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def _placed(records: Sequence[Any], source: Source) -> Placement:
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise FormatError(f"Record {number} is not an object. Write each row as {{...}}.")
    keys = _keys(records)
    if not 0 < len(keys) <= _MOST_KEYS:
        raise FormatError(
            f"The records have {len(keys):,} different keys, and a table has from 1 to "
            f"{_MOST_KEYS:,} columns. Give each record the names of the columns as its keys."
        )
    source.limits.check_unpacked(8 * len(keys) * len(records))
    columns = [
        column_of_objects("", place, [record.get(key) for record in records])
        for place, key in enumerate(keys, 1)
    ]
    return place(trimmed(Header([key.strip() for key in keys]), columns, 1, source), source)


def fill_records(source: Source, answer: Answer, target: Path) -> None:
    text, lines = decoded(source), answer.reading.format == "jsonl"
    content = text.source.path.read_bytes().decode()
    start, holder = 0, None
    if lines:
        records = _lines(text.source)
    else:
        holder, records = records_in(parse_json(content.encode(), source.limits)) or (None, [])
        start = 1 + (content.index("[") if holder is None else _members(content)[holder][0])
    spans = list(_values(content, start))
    joint = "\n" if lines else ", "
    if len(spans) > 1 and not lines:
        joint = content[spans[0][1] : spans[1][0]]
    fills = Fills(_placed(records, text.source), answer)
    changes, own = _changes(fills, records), fills.placed.table.rows - 1
    added: dict[int, list[str]] = defaultdict(list)
    for row, before in enumerate(fills.absent.before.tolist(), fills.own):
        added[before].append(_edited("{}", changes[row]))
    with rewritten(source, text, target) as file:
        done = 0
        for row, (first, last) in enumerate(spans[number] for number in own.tolist()):
            record = _edited(content[first:last], changes[row])
            file.write(content[done:first] + joint.join([*added.get(row, ()), record]))
            done = last
        file.write(joint.join(["", *added[fills.own]]) + content[done:])


def _changes(fills: Fills, records: Sequence[Record]) -> dict[int, dict[str, str]]:
    """By row and key, the JSON to write."""
    keys, placed = _keys(records), fills.placed
    measures, rows = placed.roles.measures, np.arange(fills.own + len(fills.absent))
    changes: dict[int, dict[str, str]] = defaultdict(dict)
    for column in placed.table.columns if len(fills.absent) else []:
        labels = [None] * len(fills.absent)
        if column not in measures:
            labels = _added_labels(column, keys[column.place - 1], fills, records)
        for row, label in enumerate(labels, fills.own):
            changes[row][keys[column.place - 1]] = json.dumps(label)
    # Where a column writes its numbers in quotes, so do its fills.
    quoted = [
        column.exact is not None and np.isnan(column.exact).all() and not np.isnan(values).all()
        for column, values in zip(measures, placed.numbers.values, strict=True)
    ]
    for row, at, text in fills.texts(rows):
        value = json.dumps(text) if quoted[at] or text.endswith("%") else text.replace(",", ".")
        changes[row][keys[measures[at].place - 1]] = value
    if fills.marker:
        name, earlier = fills.marker
        for row, mark in enumerate(fills.marks(rows).to_pylist()):
            changes[row][keys[earlier - 1] if earlier else name] = json.dumps(mark)
    return changes


def _added_labels(column: Column, key: str, fills: Fills, records: Sequence[Record]) -> list[Any]:
    if (texts := fills.absent.texts(column)) is None:
        rows = fills.placed.table.rows - 1
        models = fills.absent.models(column).tolist()
        return [None if model < 0 else records[rows[model]].get(key) for model in models]
    labels: list[Any] = texts.to_pylist()
    if column.type == "number":
        with suppress(ValueError):
            return [int(text) if text.lstrip("-").isdecimal() else float(text) for text in labels]
    return labels


def _values(text: str, start: int) -> Iterator[Span]:
    """Where the values lie, keys included, from `start` to the end of their list or object."""
    while (found := _NEXT.search(text, start)) and found[0] not in "]}":
        start = _DECODER.raw_decode(text, found.start())[1]
        yield found.start(), start


def _members(text: str) -> dict[str, Span]:
    """By key, where an object's values lie."""
    spans = list(_values(text, text.index("{") + 1))
    keys = [json.loads(text[first:last]) for first, last in spans[::2]]
    return dict(zip(keys, spans[1::2], strict=True))


def _edited(record: str, changes: Mapping[str, str]) -> str:
    """The object with these values. Keys that it lacks come last."""
    if not changes:
        return record
    members = _members(record)
    end = max((last for _, last in members.values()), default=1)
    indent = record[1 : len(record) - len(record[1:].lstrip())] or " "
    new = [f"{json.dumps(key)}: {value}" for key, value in changes.items() if key not in members]
    record = record[:end] + f",{indent}".join(["", *new] if members else new) + record[end:]
    for key in reversed(members):
        if key in changes:
            record = record[: members[key][0]] + changes[key] + record[members[key][1] :]
    return record


def write_lines(answer: Answer) -> Iterator[bytes]:
    return (line + b"\n" for line in _new_records(Export(answer, "jsonl"), b"\n"))


def write_records(answer: Answer) -> Iterator[bytes]:
    export = Export(answer, "json")

    def chunks() -> Iterator[bytes]:
        for number, block in enumerate(_new_records(export, b",\n")):
            yield (b",\n" if number else b"[") + block
        yield b"]\n"

    return chunks()


def _new_records(export: Export, joint: bytes) -> Iterator[bytes]:
    names = [field.name for field in export.fields]
    for block in export.blocks(export.fields, 1 << 16):
        rows = zip(*(column.to_pylist() for column in block.columns), strict=True)
        yield joint.join(to_json(dict(zip(names, row, strict=True))) for row in rows)
