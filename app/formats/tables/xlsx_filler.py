"""A workbook with its gaps filled. Only the cells that change are written anew.

A formula is never replaced, even where its result is a gap.
"""

import re
from collections.abc import Iterable, Iterator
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
from app.formats.tables.xlsx_formulas import FORMULA, Address, Formulas
from app.formats.tables.xlsx_package import Cells, Rows, Styles, attribute
from app.formats.tables.xlsx_writer import MOST_COLUMNS, MOST_ROWS, cell_xml, letters
from solvers.algebra import Mask
from tensorfill.reading.tables.columns import Column

_CONTENT = re.compile(r"<(?:\w+:)?(?:v|is|f)[ >]")
# What refers to rows by their numbers, which must then stay.
_ANCHORED = re.compile(
    r"<(?:\w+:)?(?:mergeCell|conditionalFormatting|dataValidation|hyperlink|tablePart|drawing"
    r"|legacyDrawing|autoFilter)\b"
)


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
        rows = {sheet.name: Rows(upload.read(paths[sheet.name]).decode()) for sheet in sheets}
        for name in paths.keys() - rows.keys():
            if FORMULA.search(xml := upload.read(paths[name]).decode()):
                rows[name] = Rows(xml)
        formulas = Formulas({name: rows.get(name) or Rows("") for name in paths})
        settings = upload.read(package.WORKBOOK).decode()
        movable = not formulas and not re.search("definedName |pivotCache ", settings)
        movable &= not any(name.startswith("xl/charts/") for name in names)
        epoch = (
            datetime(1904, 1, 1)
            if re.search('date1904="(1|true)"', settings)
            else datetime(1899, 12, 30)
        )
        styles = Styles(upload.read(package.STYLES).decode() if package.STYLES in names else "")
        editors = {}
        for sheet, share in zip(sheets, shares, strict=True):
            fills, held = Fills(sheet.placed, share), formulas.cells(sheet.name)
            editors[sheet.name] = _Editor(rows[sheet.name], sheet, fills, held, styles, epoch)
        if formulas:
            formulas.drop_stale_results({name: own.written() for name, own in editors.items()})
        parts: dict[str, Iterable[str]] = {
            paths[name]: editors[name].edited(movable=movable) if name in editors else [own.xml()]
            for name, own in rows.items()
        }
        if formulas:
            parts[package.WORKBOOK] = [package.for_recalculation(settings)]
        for name in names:
            if name in parts:
                large = upload.getinfo(name).file_size > 1 << 29
                with book.open(name, "w", force_zip64=large) as member:
                    member.writelines(text.encode() for text in parts[name])
            elif name != package.STYLES:
                book.writestr(name, upload.read(name))
        if package.STYLES in names:  # Last, since editing the sheets adds to them.
            book.writestr(package.STYLES, styles.xml())


class _Editor:
    def __init__(
        self,
        rows: Rows,
        sheet: Sheet,
        fills: Fills,
        formulas: set[Address],
        styles: Styles,
        epoch: datetime,
    ) -> None:
        if fills.marker and not sheet.header_row:
            raise NotFillable("The table has no header that could name the added column.")
        self.rows, self.sheet, self.fills = rows, sheet, fills
        self.styles, self.epoch = styles, epoch
        self.table = fills.placed.table
        # A formula without a stored result does not count towards the sheet's own width.
        self.width = max([sheet.width, *(column for _, column in formulas)])
        self.last = max([0, *rows.matching(_CONTENT)])
        self.marker = fills.marker and (fills.marker[1] or self.width + 1)
        self.places = [column.place for column in fills.placed.roles.measures]
        self.formats = self._formats()
        self.own = {number: row for row, number in enumerate(self.table.rows.tolist())}
        measures = {place: column for column, place in enumerate(self.places)}
        for number, place in formulas:
            if number in self.own and place in measures:
                fills.leave(measures[place], self.own[number])

    def written(self) -> Mask:
        """By row and column, the cells that get a value if no row is moved."""
        flags = np.zeros((self.last + len(self.fills.absent) + 1, self.width + 2), bool)
        own = ~np.isnan(self.fills.values[:, : self.fills.own])
        flags[self.table.rows[:, None], self.places] = own.T
        flags[self.last + 1 :] = True
        if self.marker:
            flags[:, self.marker] = True
        return flags

    def _formats(self) -> dict[int, str | None]:
        """By column, the style of its first value."""
        firsts = {column.place: int(column.blank.argmin()) for column in self.table.columns}
        for place, values in zip(self.places, self.fills.placed.numbers.values, strict=True):
            firsts[place] = int(np.isnan(values).argmin())
        cells = {row: self.rows.cells(int(self.table.rows[row])) for row in set(firsts.values())}
        return {at: attribute(cells[row].get(at, ("",))[0], "s") for at, row in firsts.items()}

    def edited(self, *, movable: bool) -> Iterator[str]:
        """Added rows go among the others if nothing refers to those, and else below the last."""
        fills, numbers = self.fills, self.table.rows.tolist()
        own, last, rows = self.own, self.last, self.rows
        after = np.full(len(fills.absent), last)
        if movable and not _ANCHORED.search(rows.foot):
            after = np.append(self.table.rows - 1, numbers[-1])[fills.absent.before]
        for number in range(last + 1, last + len(after) + 1):  # Rows with only a format make way.
            rows.by_number.pop(number, None)
        height, width = max(last + len(after), *rows.by_number), max(self.width, self.marker or 0)
        if height > MOST_ROWS or width > MOST_COLUMNS:
            raise NotFillable("The sheet has no room for what is added.")
        yield re.sub(r'(dimension ref=")[^"]*', rf"\1A1:{letters(width - 1)}{height}", rows.head)
        marks = fills.marks(np.arange(fills.own + len(after))).to_pylist() if self.marker else []
        changed = ~np.isnan(fills.values).all(axis=0)
        added, done = self._added(), 0
        for number in [*sorted(rows.by_number.keys() | own.keys()), height + 1]:
            while done < len(after) and after[done] < number:
                cells = self._filled(next(added), fills.own + done, marks)
                yield rows.written(int(after[done]) + (done := done + 1), "", cells)
            if number > height:
                break
            attributes = rows.by_number.get(number, ("", ""))[0]
            row, shift = own.get(number), done if number <= last else 0
            if row is not None and (
                changed[row] or (marks and marks[row] != "") or shift or self.marker in self.formats
            ):
                yield rows.written(
                    number + shift, attributes, self._filled(rows.cells(number), row, marks)
                )
            elif number == self.sheet.header_row and fills.marker and self.marker:
                cells = rows.cells(number)
                style = attribute(cells.get(max(cells, default=0), ("",))[0], "s")
                yield rows.written(
                    number, attributes, cells | {self.marker: self._cell(fills.marker[0], style)}
                )
            elif shift:
                yield rows.written(number + shift, attributes, rows.cells(number))
            else:
                yield rows.unchanged(number)
        yield rows.foot

    def _cell(self, value: object, style: str | None) -> tuple[str, str]:
        xml = cell_xml(value)
        rest = (
            re.sub(r"</?", lambda found: found[0] + self.rows.prefix, f"{xml}</c>") if xml else "/>"
        )
        return f' s="{style}"' if style else "", rest

    def _filled(self, cells: Cells, row: int, marks: list[object]) -> Cells:
        fills = self.fills
        for column in np.flatnonzero(~np.isnan(fills.values[:, row])):
            place, value = self.places[column], float(fills.values[column, row])
            style = attribute(cells.get(place, ("", ""))[0], "s")
            style = self.formats[place] if style in (None, "0") else style
            if fills.answer.additions and fills.filled[column, row]:
                style = self.styles.shaded(style)
            cells[place] = self._cell(value, style)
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
