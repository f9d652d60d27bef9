"""Delimited text. Arrow reads regular files; irregular ones are first rewritten as regular."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from app.formats.intake.source import Source
from app.formats.tables.header import HEAD_ROWS, Start, find_start, head_rows
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import LabelledTensor, Reading
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.header_levels import Header
from tensorfill.reading.tables.placement import place
from tensorfill.reading.tables.spelling import is_number, is_word
from tensorfill.reading.tables.trimming import ignore_row, trimmed

_HEAD_BYTES = 1 << 20
MOST_COLUMNS = 100_000


@dataclass(frozen=True)
class Delimited:
    """A text file's table, and the lines that it stands on."""

    table: Table
    delimiter: str
    start: Start
    width: int
    ends: Sequence[int]
    """The number of lines up to the end of each row; every later row is one line."""
    header_width: int
    """Less than `width` where R left the column of its row names unnamed."""
    regular: bool
    """Whether each row below the header is one line of the right width."""


def read_csv(source: Source) -> LabelledTensor:
    file = parse_csv(source)
    reading = Reading(
        format="tsv" if file.delimiter == "\t" else "csv",
        delimiter=file.delimiter,
        header_row=file.start.header_row,
    )
    return assemble(place(file.table, source), reading, source)


def parse_csv(source: Source) -> Delimited:
    lines = _head(source)
    delimiter = source.options.delimiter or _declared_delimiter(lines) or _delimiter(lines, source)
    reader = _records(lines, delimiter, strict=False)
    head, ends = [], []
    for record in reader:
        head.append([cell.strip() for cell in record] or [""])
        ends.append(reader.line_num)
    start = find_start(head, source)
    header, unnamed = _header(head, start, delimiter)
    width = len(header.names) if header else _usual_width(head[start.data :])
    if width > MOST_COLUMNS:
        raise FormatError(
            f"The table has more than {MOST_COLUMNS:,} columns. Send a long table or an array."
        )
    spaced_quotes = any(f'{delimiter} "' in line for line in lines)
    body = _Body(source, delimiter, ends[: start.data], width)
    cells = None if spaced_quotes or delimiter == " " else body.regular()
    regular, cells = cells is not None, cells or body.irregular()
    columns = [Column("", at, pc.utf8_trim_whitespace(c)) for at, c in enumerate(cells, 1)]
    del cells
    # In a single column, nothing else can stand for a gap.
    blank_lines = body.blank_lines if width > 1 else []
    table = trimmed(header, columns, start.data + 1, source, delimiter, blank_lines)
    if header is None and table.with_empty_rows is None:
        _warn_of_ambiguity(table, width, blank_lines, source)
    return Delimited(table, delimiter, start, width, body.ends, width - unnamed, regular)


def _warn_of_ambiguity(
    table: Table, width: int, blank_lines: Sequence[int], source: Source
) -> None:
    if not table.columns[0].numeric_share:
        return
    if inside := [row for row in blank_lines if table.rows[0] < row < table.rows[-1]]:
        source.warn(
            "row_ignored",
            f"Row {inside[0]} is a blank line, and was left out with any others. To keep a row of "
            "gaps in a matrix, write its delimiters or NA.",
        )
    if table.columns[-1].place < width:
        source.warn(
            "column_ignored",
            f"Every row ends in a delimiter, and the empty column {width} was left out. If it is "
            "a column of gaps, write NA in it.",
        )


def _head(source: Source) -> list[str]:
    lines: list[str] = []
    size, least = 0, head_rows(source) - HEAD_ROWS + 10
    with source.path.open(encoding="utf-8") as file:
        while len(lines) < least + HEAD_ROWS and (size < _HEAD_BYTES or len(lines) < least):
            if not (line := file.readline(32 * _HEAD_BYTES)):
                break
            lines.append(line)
            size += len(line)
    return lines


def _records(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    after_quote = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    lines = (after_quote.sub('"', line) if '" ' in line else line for line in lines)
    # A quote in a comment opens nothing.
    lines = (line.replace('"', "") if line.startswith("# ") else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _declared_delimiter(lines: list[str]) -> str | None:
    """Excel's own first line, `sep=;`, which is then blanked."""
    found = re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0]) if lines else None
    if found:
        lines[0] = "\n"
    return found[1] if found else None


def _delimiter(lines: Sequence[str], source: Source) -> str:
    """The one that leaves the most digits in numbers: in 1,5;2,5 it is not the comma."""
    sample = [line[:2000] for line in lines if line.strip()][-40:]
    splits: dict[str, tuple[int, int]] = {}
    for delimiter in "\t;|, ":
        records = (row for line in sample for row in _records([line], delimiter, strict=False))
        rows = [[cell.strip() for cell in row] for row in records if len(row) > 1]
        digits = sum(len(cell) for row in rows for cell in row if is_number(cell))
        if digits or 2 * len(rows) >= len(sample):
            splits[delimiter] = digits, len(rows)
    throughout = {
        mark for mark, (digits, rows) in splits.items() if digits and rows >= 0.9 * len(sample)
    }
    # Labels have spaces too, so spaces separate columns only where nothing else does.
    tabs, spaces = splits.get("\t", (0, 0)), splits.get(" ", (0, 0))
    # Splitting at white space finds what tabs do, and a title's numbers besides.
    mostly_tabs = tabs[0] >= 0.8 * spaces[0] and 2 * tabs[1] > len(sample)
    if mostly_tabs or throughout - {" ", source.options.decimal}:
        splits.pop(" ", None)
    best = max(splits, key=splits.__getitem__, default=",")
    # Lists within cells hold many numbers too, but are not all of one length.
    shares = {mark: _evenness(lines, mark) for mark in splits if splits[mark][0]}
    least = max(0.7, shares.get(best, 0) + 0.1)
    even = [mark for mark in shares.keys() - {" ", source.options.decimal} if shares[mark] > least]
    return max(sorted(even), key=splits.__getitem__, default=best)


def _evenness(lines: Sequence[str], delimiter: str) -> float:
    """The share of the last lines that have the most usual number of cells, if that is several."""
    sample = [line for line in lines if line.strip()][-40:]
    rows = (row for line in sample for row in _records([line], delimiter, strict=False))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0) / len(sample)


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(row))
    return widths.most_common(1)[0][0] if widths else 1


def _header(head: Sequence[list[str]], start: Start, delimiter: str) -> tuple[Header | None, bool]:
    """The header, as wide as the rows, and whether its first cell had to be added."""
    if start.header is None:
        return None, False
    names, rows = list(start.header.names), [row for row in head[start.data :] if any(row)]
    width = _usual_width(rows)
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1 and any(row[-1] for row in rows):
        # R writes no name over its row names. After commas, the odd field may be a decimal part.
        distinct = len({row[0] for row in rows}) == len(rows)
        if distinct and (delimiter != "," or rows[0][0] == "1"):
            return Header(["", *names]), True
    elif not any(any(row[len(names) :]) for row in rows):
        names += [""] * (width - len(names))
    return replace(start.header, names=names), False


class _Body:
    """The lines below the header."""

    def __init__(self, source: Source, delimiter: str, ends: Sequence[int], width: int) -> None:
        """`ends` counts the lines up to the end of each row above."""
        self.source, self.delimiter, self.width = source, delimiter, width
        self.skip, self.first_row = ends[-1] if ends else 0, len(ends) + 1
        self.ends = array("q", ends)
        self.blank_lines: list[int] = []

    def regular(self) -> list[Any] | None:
        """The columns, if every line is one row of the right width."""
        lines, last, blank = 0, b"\n", list[int]()
        with self.source.path.open("rb") as file:
            for _ in range(self.skip):
                file.readline()
            while chunk := file.read(1 << 20):
                if b"#" in chunk and b"\n# " in last + chunk:
                    return None
                if b"\n\n" in (joined := last[-1:] + chunk):
                    breaks = np.frombuffer(joined, np.uint8) == ord("\n")
                    blank += (lines + np.flatnonzero(breaks[:-1][breaks[1:]])).tolist()
                lines, last = lines + chunk.count(b"\n"), chunk[-2:]
        with suppress(pa.ArrowInvalid):
            columns = self._columns(self.source.path, self.delimiter, self.skip, multiline=False)
            if len(columns[0]) == lines + (not last.endswith(b"\n")):
                self.blank_lines = [self.first_row + line for line in blank]
                return columns
        return None

    def irregular(self) -> list[Any]:
        path = self.source.scratch / "regular"
        with (
            self.source.path.open(encoding="utf-8") as text,
            path.open("w", encoding="utf-8", newline="") as file,
        ):
            records = _records(islice(text, self.skip, None), self.delimiter, strict=True)
            csv.writer(file, lineterminator="\n").writerows(self._squared(records))
        if not path.stat().st_size:
            return [pa.array([], pa.string())]
        return self._columns(path, ",", 0, multiline=True)

    def _squared(self, records: Any) -> Iterator[list[str]]:
        """Rows of one width. Padding a short row would hide a truncated file or a lost field."""
        blank = [""] * self.width
        number, after_blank, note = self.first_row - 1, False, None
        try:
            for number, row in enumerate(records, self.first_row):
                self.ends.append(self.skip + records.line_num)
                if len(row) == self.width and row[0][:1] != "#" and note is None and row[-1]:
                    after_blank = False
                    yield row
                    continue
                text, cells = self.delimiter.join(row).strip(), len(row)
                empty = not "".join(row).strip()
                if empty or text.startswith("# ") or (text.startswith("#") and len(row) == 1):
                    row = blank
                elif len(row) < self.width and (
                    after_blank or re.search(r"^[*`]|: |\w \w.* \w", row[0])
                ):
                    note = note or self._ragged(number, row)
                    ignore_row(number, text, self.source)
                    row = blank
                elif not note and self._ends_in_a_remark(row):
                    self.source.warn(
                        "remarks_ignored", "Words after a row's last value were passed over."
                    )
                elif note or len(row) < self.width or "".join(row[self.width :]).strip():
                    raise note or self._ragged(number, row)
                after_blank = row is blank
                if after_blank and (cells < self.width or not empty):
                    self.blank_lines.append(number)
                yield row[: self.width]
        except csv.Error as error:
            raise FormatError(
                f"Row {number + 1} has a quote that is not closed, or the file is truncated "
                f"({error}). Close the quote, and double any quote within a cell."
            ) from None

    def _ends_in_a_remark(self, row: Sequence[str]) -> bool:
        """In columns that are lined up with spaces, a word such as `Provisional` may follow."""
        cells, words = row[: self.width], row[self.width :]
        if self.delimiter != " " or not words or is_word(cells[-1]):
            return False
        return is_word(words[0]) and not words[0][0].isdigit()

    def _ragged(self, number: int, row: Sequence[str]) -> FormatError:
        cause = "The file is truncated, or a delimiter is missing"
        if number == self.first_row > 1:
            cause = "The row above was taken for the header, and may be a title or a comment"
        if len(row) > self.width:
            cause = "Put quotes around any cell that holds the delimiter, such as a decimal comma"
        return FormatError(
            f"Row {number} has {len(row)} columns, and the table has {self.width}. {cause}. "
            "If the table was misjudged, set `delimiter` or `header_row`."
        )

    def _columns(self, path: Path, delimiter: str, skip: int, *, multiline: bool) -> list[Any]:
        names = [str(place) for place in range(self.width)]
        table = pyarrow.csv.read_csv(
            pa.OSFile(str(path)),
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=skip,
                block_size=max(4 << 20, 2000 * self.width),
                use_threads=self.source.size > 4 << 20,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=multiline, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
        return list(table.columns)
