"""A text table with its gaps filled. All else in it is copied character for character."""

import codecs
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.formats.intake.source import Source
from app.formats.intake.text import decoded
from app.formats.labelled.answer import Answer
from app.formats.tables.csv import Delimited, parse_csv
from app.formats.tables.fills import Fills
from tensorfill.reading.cells import Positions, stretches
from tensorfill.reading.tables.placement import place
from tensorfill.reading.tables.spreadsheet import as_text

_BLOCK_CELLS = 1 << 17
_LINE_END = "\r\n\x1a"
_BYTE_ORDERS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_QUOTED = r'"(?:[^"]|"")*"'


def fill_csv(source: Source, answer: Answer, target: Path) -> None:
    text = decoded(source)
    file = parse_csv(text.source)
    fills = Fills(place(file.table, text.source), answer)
    # Under these names a byte-order mark is a character like any other, and so is kept.
    head, plain = source.head(4), text.encoding.removesuffix("-sig")
    encoding = next((name for mark, name in _BYTE_ORDERS.items() if head.startswith(mark)), plain)
    with (
        source.path.open(encoding=encoding, newline="") as upload,
        target.open("w", encoding=encoding, newline="", errors="replace") as output,
    ):
        first = upload.readline()
        if first.startswith("\ufeff"):
            first = first[output.write("\ufeff") :]
        editor = _Editor(file, fills, first[len(first.rstrip("\r\n")) :] or "\n")
        output.writelines(editor.edited(_records(chain([first], upload), file)))


def _records(lines: Iterator[str], file: Delimited) -> Iterator[str]:
    counted = ("".join(islice(lines, stop - start)) for start, stop in pairwise([0, *file.ends]))
    return chain(counted, lines)


class _Editor:
    def __init__(self, file: Delimited, fills: Fills, newline: str) -> None:
        self.file, self.fills, self.table = file, fills, fills.placed.table
        self.spaced = file.delimiter == " "
        # Between spaces, each field keeps those before it.
        self.joint = "" if self.spaced else file.delimiter
        mark = re.escape(file.delimiter)
        self.field = re.compile(
            rf"\s*(?:{_QUOTED}|\S+)|\s+$"
            if self.spaced
            else rf"(?:^|(?<={mark}))(?: *{_QUOTED})?[^{mark}]*"
        )
        self.special = re.compile(rf'["\r\n{mark}]' + (r"|\s|^$" if self.spaced else ""))
        self.places = [column.place - 1 for column in fills.placed.roles.measures]
        self.newline = newline

    def edited(self, records: Iterator[str]) -> Iterator[str]:
        fills, numbers = self.fills, self.table.rows.tolist()
        order, number, last = fills.order(), self.file.start.data, "\n"
        for above, record in enumerate(islice(records, number), 1):
            yield self._beside_the_data(record, above)
        if fills.marker and not self.table.has_header:
            yield self._header(fills.marker[0])
        guarded = self._formulas()
        # Where every line has all its delimiters, a mark can simply be appended.
        simple = self.file.regular and not (fills.marker and fills.marker[1])
        for start, stop in stretches(len(order), max(1, _BLOCK_CELLS // len(self.places))):
            rows, lines = order[start:stop], list[str]()
            edits = self._edits(rows)
            for row, mark in zip(rows.tolist(), self._marks(rows), strict=True):
                if row >= fills.own:
                    lines.append(self.newline * (last[-1] not in "\r\n"))
                    last = self._added(edits[row], mark)
                else:
                    while (number := number + 1) < numbers[row]:
                        lines.append(self._beside_the_data(next(records), number))
                    last = next(records)
                    if row in edits or row in guarded or not simple:
                        last = self._row(last, edits.get(row), mark, guard=row in guarded)
                    elif mark is not None:
                        line = last.rstrip(_LINE_END)
                        last = f"{line}{self.joint}{mark}{last[len(line) :]}"
                lines.append(last)
            yield "".join(lines)
        for later, record in enumerate(records, number + 1):
            yield self._beside_the_data(record, later)

    def _header(self, marker: str) -> str:
        """Labels without one get a header, so that the added column has its name."""
        roles, answer = self.fills.placed.roles, self.fills.answer
        names = {column.place - 1: column.name for column in self.table.columns}
        for key, dim in zip(roles.keys, answer.dims, strict=False):
            if not key.parts:
                names[key.place - 1] = as_text(dim.name)
        if answer.reading.value_column:
            names[self.places[0]] = answer.reading.value_column
        return self._added(names, marker)

    def _edits(self, rows: Positions) -> dict[int, dict[int, str]]:
        """By row and field, the text to write."""
        edits: dict[int, dict[int, str]] = defaultdict(dict)
        for row, column, text in self.fills.texts(rows):
            edits[row][self.places[column]] = text
        added = rows[rows >= self.fills.own]
        for at, cells in self._added_labels.items() if len(added) else ():
            texts = cells.take(added - self.fills.own).to_pylist()
            for row, text in zip(added.tolist(), texts, strict=True):
                edits[row][at] = as_text(text)
        return edits

    @cached_property
    def _added_labels(self) -> dict[int, Any]:
        others = (column for column in self.table.columns if column.place - 1 not in self.places)
        return {column.place - 1: self.fills.absent.cells(column) for column in others}

    def _marks(self, rows: Positions) -> list[str] | list[None]:
        if self.fills.marker is None:
            return [None] * len(rows)
        marks = self.fills.marks(rows).cast(pa.string()).dictionary_encode()
        spelled = [self._quoted(as_text(mark)) for mark in marks.dictionary.to_pylist()]
        return [spelled[code] for code in np.asarray(marks.indices).tolist()]

    def _formulas(self) -> set[int]:
        """The rows with text that a spreadsheet might run. Only the upload itself may have it."""
        rows: set[int] = set()
        for column in self.table.columns if self.fills.answer.additions else []:
            if column.place - 1 not in self.places:
                starts = pc.match_substring_regex(column.cells, r"^(?:[=@]|[-+].*[^0-9.,])")
                rows.update(np.flatnonzero(np.asarray(starts)).tolist())
        return rows

    def _split(self, line: str) -> list[str]:
        if not self.spaced and '"' not in line:
            return line.split(self.joint)
        if self.spaced:
            return self.field.findall(line)
        fields, start = [], 0
        while start <= len(line) and (found := self.field.match(line, start)):
            fields.append(found[0])
            start = found.end() + 1
        return fields

    def _quoted(self, text: str, *, always: bool = False) -> str:
        return '"' + text.replace('"', '""') + '"' if always or self.special.search(text) else text

    def _row(
        self, record: str, edits: Mapping[int, str] | None, mark: str | None, *, guard: bool
    ) -> str:
        line = record.rstrip(_LINE_END)
        end = record[len(line) :]
        fields = self._split(line)
        if guard:
            fields = [f if at in self.places else _guarded(f) for at, f in enumerate(fields)]
        all_quoted = (
            '"' in line and len(fields) > 1 and all(f.strip()[-1:] in ('"', "") for f in fields)
        )
        for at, text in (edits or {}).items():
            fields += [""] * (at + 1 - len(fields))
            fields[at] = _in_place_of(
                fields[at], self._quoted(text, always=all_quoted and '"' in fields[at])
            )
        return self._marked(fields, mark, self.file.width) + end

    def _marked(self, fields: list[str], mark: str | None, width: int) -> str:
        if mark is not None and self.fills.marker is not None:
            earlier = self.fills.marker[1]
            fields += [""] * (width - len(fields))
            if earlier is None:
                fields.insert(width, " " * self.spaced + mark)
            else:
                fields[earlier - 1] = " " * self.spaced + mark
        return self.joint.join(fields)

    def _added(self, cells: Mapping[int, str], mark: str | None) -> str:
        gap = "NaN" if self.spaced else ""
        fields = [self._quoted(cells.get(at) or gap) for at in range(self.file.width)]
        fields[1:] = [" " * self.spaced + field for field in fields[1:]]
        return self._marked(fields, mark, self.file.width) + self.newline

    def _beside_the_data(self, record: str, number: int) -> str:
        """A title, the header, a row of units, an empty row or a note."""
        line = record.rstrip(_LINE_END)
        end, marker, start = record[len(line) :], self.fills.marker, self.file.start
        if not self.fills.answer.additions:
            return record
        fields = list(map(_guarded, self._split(line)))
        if marker is None or marker[1] is not None or number < (start.header_row or start.data + 1):
            return self.joint.join(fields) + end
        if number == start.header_row:
            count = sum(bool(field.strip()) for field in fields)
            width = count if self.spaced else self.file.header_width
            return self._marked(fields, self._quoted(marker[0]), width) + end
        aligned = number - 1 in start.rows or len(fields) == self.file.width
        blank = self._quoted("") if aligned else None
        return self._marked(fields, blank, self.file.width) + end


def _in_place_of(field: str, text: str) -> str:
    """With the field's padding, so that columns stay in line as far as they can."""
    lead = len(field) - len(field.lstrip(" \t"))
    tail = field[len(field.rstrip()) :] if field.strip() else ""
    return field[:lead] + text + tail


def _guarded(field: str) -> str:
    lead = len(field) - len(field.lstrip(' "'))
    cell = field[lead:].rstrip('" ')
    formula = not cell.startswith("'") and as_text(cell) != cell
    return f"{field[:lead]}'{field[lead:]}" if formula else field
