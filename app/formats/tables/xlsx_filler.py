"""A workbook with its gaps filled. Only the cells that change are written anew."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, is_zipfile

import numpy as np

from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from app.formats.tables import xlsx_package as package
from app.formats.tables.fills import Fills
from app.formats.tables.xlsx import Sheet, read_sheets, stack_of
from app.formats.tables.xlsx_package import Styles, attribute, without
from app.formats.tables.xlsx_writer import MOST_COLUMNS, MOST_ROWS, cell_xml, letters
from tensorfill.reading.tables.columns import Column

_DATA = re.compile(r"<(\w+:)?sheetData\b[^>]*>")
_CONTENT = re.compile(r"<(?:\w+:)?(?:v|is|f)[ >]")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
# What refers to rows by their numbers, which must then stay.
_ANCHORED = re.compile(
    r"<(?:\w+:)?(?:mergeCell|conditionalFormatting|dataValidation|hyperlink|tablePart|drawing"
    r"|legacyDrawing|autoFilter)\b"
)

Cells = dict[int, tuple[str, str]]
"""By column, counted from 1: a cell's attributes but for its address, and what follows them."""


def fill_xlsx(source: Source, answer: Answer, target: Path) -> None:
    if not is_zipfile(source.path):
        raise NotFillable("Only xlsx workbooks are filled in place.")
    with (
        ZipFile(source.path) as upload,
        ZipFile(target, "w", ZIP_DEFLATED, compresslevel=1) as book,
    ):
        paths, names = package.sheet_paths(upload), upload.namelist()
        if answer.additions and any(name.endswith("vbaProject.bin") for name in names):
            raise NotFillable("A workbook with macros is not an xlsx file.")
        sheets, _ = read_sheets(source)
        shares = [answer] if len(sheets) == 1 else stack_of(sheets, source).shares(answer)
        fills = {
            paths[s.name]: (s, Fills(s.placed, a)) for s, a in zip(sheets, shares, strict=True)
        }
        formulas = any(_FORMULA.search(upload.read(path)) for path in paths.values())
        settings = upload.read(package.WORKBOOK)
        movable = not formulas and not re.search(rb"definedName |pivotCache ", settings)
        movable &= not any(name.startswith("xl/charts/") for name in names)
        epoch = (
            datetime(1904, 1, 1)
            if re.search(rb'date1904="(1|true)"', settings)
            else datetime(1899, 12, 30)
        )
        styles = Styles(upload.read(package.STYLES).decode() if package.STYLES in names else "")
        for name in names:
            if name in fills:
                editor = _Editor(upload.read(name).decode(), *fills[name], styles, epoch)
                with book.open(
                    name, "w", force_zip64=upload.getinfo(name).file_size > 1 << 29
                ) as member:
                    for text in editor.edited(movable=movable):
                        member.write(text.encode())
            elif name != package.STYLES and not (formulas and name == package.CALCULATION):
                part = upload.read(name)
                book.writestr(name, package.for_recalculation(name, part) if formulas else part)
        if package.STYLES in names:
            book.writestr(package.STYLES, styles.xml())


class _Editor:
    def __init__(
        self, xml: str, sheet: Sheet, fills: Fills, styles: Styles, epoch: datetime
    ) -> None:
        opening = _DATA.search(xml)
        if opening is None:
            raise NotFillable("The sheet has no cells.")
        if fills.marker and not sheet.header_row:
            raise NotFillable("The table has no header that could name the added column.")
        self.sheet, self.fills, self.styles, self.epoch = sheet, fills, styles, epoch
        self.prefix = prefix = opening[1] or ""
        self.table, end = fills.placed.table, xml.rindex(f"</{prefix}sheetData>")
        self.head, self.foot = xml[: opening.end()], xml[end:]
        self.cell = re.compile(rf"<{prefix}c\b([^>]*?)(/>|>.*?</{prefix}c>)", re.DOTALL)
        row = re.compile(rf"<{prefix}row\b([^>]*?)(?:/>|>(.*?)</{prefix}row>)", re.DOTALL)
        self.rows: dict[int, tuple[str, str]] = {}
        number = 0
        for attributes, cells in row.findall(xml, opening.end(), end):
            number = int(attribute(attributes, "r") or number + 1)
            self.rows[number] = attributes, cells
        self.marker = fills.marker and (fills.marker[1] or sheet.width + 1)
        self.places = [column.place for column in fills.placed.roles.measures]
        self.formats = self._formats()

    def _formats(self) -> dict[int, str | None]:
        """By column, the style of its first value."""
        firsts = {column.place: int(column.blank.argmin()) for column in self.table.columns}
        for place, values in zip(self.places, self.fills.placed.numbers.values, strict=True):
            firsts[place] = int(np.isnan(values).argmin())
        cells = {row: self._cells(int(self.table.rows[row])) for row in set(firsts.values())}
        return {at: attribute(cells[row].get(at, ("",))[0], "s") for at, row in firsts.items()}

    def edited(self, *, movable: bool) -> Iterator[str]:
        """Added rows go among the others if nothing refers to those, and else below the last."""
        fills, numbers = self.fills, self.table.rows.tolist()
        own = dict(zip(numbers, range(fills.own), strict=True))
        last = next((at for at, row in reversed(self.rows.items()) if _CONTENT.search(row[1])), 0)
        after = np.full(len(fills.absent), last)
        if movable and not _ANCHORED.search(self.foot):
            after = np.append(self.table.rows - 1, numbers[-1])[fills.absent.before]
        for number in range(last + 1, last + len(after) + 1):  # Rows with only a format make way.
            self.rows.pop(number, None)
        height, width = max(last + len(after), *self.rows), max(self.sheet.width, self.marker or 0)
        if height > MOST_ROWS or width > MOST_COLUMNS:
            raise NotFillable("The sheet has no room for what is added.")
        yield re.sub(r'(dimension ref=")[^"]*', rf"\1A1:{letters(width - 1)}{height}", self.head)
        marks = fills.marks(np.arange(fills.own + len(after))).to_pylist() if self.marker else []
        changed = ~np.isnan(fills.values).all(axis=0)
        added, done = self._added(), 0
        for number in [*sorted(self.rows.keys() | own.keys()), height + 1]:
            while done < len(after) and after[done] < number:
                cells = self._filled(next(added), fills.own + done, marks)
                yield self._row(int(after[done]) + (done := done + 1), "", cells)
            if number > height:
                break
            attributes, xml = self.rows.get(number, ("", ""))
            row, shift = own.get(number), done if number <= last else 0
            if row is not None and (
                changed[row] or (marks and marks[row] != "") or shift or self.marker in self.formats
            ):
                yield self._row(
                    number + shift, attributes, self._filled(self._cells(number), row, marks)
                )
            elif number == self.sheet.header_row and fills.marker and self.marker:
                cells = self._cells(number)
                style = attribute(cells.get(max(cells, default=0), ("",))[0], "s")
                yield self._row(
                    number, attributes, cells | {self.marker: self._cell(fills.marker[0], style)}
                )
            elif shift:
                yield self._row(number + shift, attributes, self._cells(number))
            else:
                yield self._wrapped(number, without(attributes, "r"), xml)
        yield self.foot

    def _cells(self, number: int) -> Cells:
        cells: Cells = {}
        place = 0
        for attributes, rest in self.cell.findall(self.rows.get(number, ("", ""))[1]):
            address = (attribute(attributes, "r") or "").rstrip("0123456789")
            place = (
                sum((ord(c) - 64) * 26**at for at, c in enumerate(reversed(address))) or place + 1
            )
            cells[place] = without(attributes, "r"), rest
        return cells

    def _row(self, number: int, attributes: str, cells: Cells) -> str:
        prefix = self.prefix
        xml = "".join(
            f'<{prefix}c r="{letters(at - 1)}{number}"{own}{rest}'
            for at, (own, rest) in sorted(cells.items())
        )
        return self._wrapped(number, without(attributes, "r|spans"), xml)

    def _wrapped(self, number: int, attributes: str, cells: str) -> str:
        return f'<{self.prefix}row r="{number}"{attributes}>{cells}</{self.prefix}row>'

    def _cell(self, value: object, style: str | None) -> tuple[str, str]:
        xml = cell_xml(value)
        rest = re.sub(r"</?", lambda found: found[0] + self.prefix, f"{xml}</c>") if xml else "/>"
        return f' s="{style}"' if style else "", rest

    def _filled(self, cells: Cells, row: int, marks: list[object]) -> Cells:
        fills = self.fills
        for column in np.flatnonzero(~np.isnan(fills.values[:, row])):
            place, value = self.places[column], float(fills.values[column, row])
            attributes, rest = cells.get(place, ("", ""))
            style = attribute(attributes, "s")
            style = self.formats[place] if style in (None, "0") else style
            if fills.answer.additions and fills.filled[column, row]:
                style = self.styles.shaded(style)
            cells[place] = self._cell(value, style)
            # Other cells take their formula from this one, so it keeps it beside the fill.
            if shared := re.search(r'<(\w+:)?f\b[^>]*\sref=".*?</(\w+:)?f>', rest, re.DOTALL):
                cells[place] = cells[place][0], f">{shared[0]}{cells[place][1][1:]}"
        if self.marker:
            cells[self.marker] = self._cell(marks[row], None)
        return cells

    def _added(self) -> Iterator[Cells]:
        absent = self.fills.absent
        columns = [c for c in self.table.columns if c.place not in self.places]
        texts = {column: absent.cells(column).to_pylist() for column in columns}
        for row in range(len(absent)):
            yield {
                column.place: self._cell(
                    self._typed(texts[column][row], column), self.formats[column.place]
                )
                for column in columns
            }

    def _typed(self, text: str, column: Column) -> object:
        """A label as the column holds its own: dates are days since the workbook's epoch."""
        with suppress(ValueError, TypeError):
            if column.type in ("date", "datetime"):
                return (datetime.fromisoformat(text) - self.epoch) / timedelta(1)
            if column.type == "time":
                return (
                    datetime.combine(self.epoch, time.fromisoformat(text)) - self.epoch
                ) / timedelta(1)
            if column.type == "number":
                return float(text)
            if column.type == "boolean" and text:
                return text == "true"
        return text
