"""Workbooks: xlsx, and by the same library xls, xlsb and ods."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from zipfile import ZipFile, is_zipfile

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from app.formats.intake.source import Source
from app.formats.labelled.stack import Stack
from app.formats.tables.header import HEAD_ROWS, find_start, head_rows
from tensorfill.reading.dims import find_name
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import Dim, LabelledTensor, Layout, Reading
from tensorfill.reading.tables.assemble import assemble
from tensorfill.reading.tables.header_levels import Header
from tensorfill.reading.tables.placement import Placement, place
from tensorfill.reading.tables.spelling import is_number
from tensorfill.reading.tables.trimming import trimmed
from tensorfill.reading.tables.typed import column_of_objects, text_of

_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>|/>)(?:<v ?/>|<v></v>)?</c>'
)


@dataclass(frozen=True)
class Sheet:
    name: str
    placed: Placement
    header_row: int
    width: int
    source: Source
    """With the warnings of this sheet."""

    def tensor(self) -> LabelledTensor:
        reading = Reading(format="xlsx", sheet=self.name, header_row=self.header_row)
        return replace(assemble(self.placed, reading, self.source), warnings=self.source.warnings)


def read_xlsx(source: Source) -> LabelledTensor:
    sheets, names = read_sheets(source)
    _warn_of_uncomputed(source)
    tensor = sheets[0].tensor()
    update: dict[str, Any] = {"candidates": tensor.reading.candidates | {"sheet": names}}
    if len(sheets) > 1:
        chosen = [sheet.name for sheet in sheets]
        # What describes the rows of one sheet does not fit those of all.
        update |= {"sheet": None, "sheets": chosen, "layout": Layout()}
        tensor = stack_of(sheets, source).tensor(tensor.reading)
        if tensor.reading.table == "matrix" and len(tensor.shape) > 2:
            update["table"] = "wide"
        if source.options.sheet is None:
            source.warn(
                "sheets_joined",
                f"The sheets {listing(chosen)} were read as one tensor. To read one alone, or "
                "some of them, name them with `sheet`.",
            )
    source.warnings.extend(tensor.warnings)
    return replace(tensor, reading=tensor.reading.model_copy(update=update))


def read_sheets(source: Source) -> tuple[list[Sheet], list[str]]:
    """The sheets that hold the data, and the names of all."""
    with source.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [
            sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
        ]
        chosen, sheets = _choose(book, names, source), []
        for sheet in chosen:
            try:
                sheets.append(_read_sheet(sheet, replace(source, warnings=[])))
            except FormatError as error:
                if len(chosen) == 1:
                    raise
                raise _several(
                    [s.name for s in chosen], f"In {quote(sheet.name)}: {error}"
                ) from None
    return sheets, names


def stack_of(sheets: Sequence[Sheet], source: Source) -> Stack:
    parts = {sheet.name: sheet.tensor() for sheet in sheets}
    modes = {tuple(dim.name for dim in part.dims) for part in parts.values()}
    if len(modes) > 1 and source.options.sheet is None:
        raise _several(list(parts), "Their tables are not alike.")
    return Stack(parts, Dim(name="sheet", labels=list(parts)), "sheet", source.limits)


def _several(names: Sequence[str], fault: str) -> FormatError:
    return FormatError(
        f"The workbook has data on the sheets {listing(names)}. Choose one, or several that are "
        f"alike, with `sheet`. {fault}",
        option="sheet",
        candidates=names,
    )


def _read_sheet(sheet: CalamineSheet, source: Source) -> Sheet:
    rows = sheet.to_python(skip_empty_area=False)
    texts = [[text_of(cell) for cell in row] for row in rows[: head_rows(source)]]
    start = find_start([row if any(row) else [""] for row in texts], source)
    _fill_merged(sheet, rows, start.data)
    header = start.header
    if header is not None and len(start.rows) == 1:
        _fill_merged(sheet, texts, 0)
        spanning = zip(header.names, texts[start.rows[0]], strict=False)
        header = Header([name or above for name, above in spanning])
    body = rows[start.data :]
    columns = [
        column_of_objects("", at + 1, [row[at] for row in body]) for at in range(len(rows[0]))
    ]
    placed = place(trimmed(header, columns, start.data + 1, source), source)
    return Sheet(sheet.name, placed, start.header_row, len(columns), source)


def _choose(book: CalamineWorkbook, names: Sequence[str], source: Source) -> list[CalamineSheet]:
    """The sheets asked for, or else the visible ones with a table of numbers."""
    if (asked := source.options.sheet) is not None:
        whole = asked.casefold() in map(str.casefold, names)
        listed = [asked] if whole else source.options.sheet_names or [asked]
        places = dict.fromkeys(find_name(name, names, "sheet", "sheet") for name in listed)
        return [book.get_sheet_by_name(names[at]) for at in places]
    shown = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
    sheets = [book.get_sheet_by_name(name) for name in names if name in shown]
    if not sheets:
        raise _several(names, "None of them is visible.")
    return list(filter(_has_numbers, sheets)) or [max(reversed(sheets), key=lambda s: s.height)]


def _has_numbers(sheet: CalamineSheet) -> bool:
    rows = sheet.to_python(nrows=HEAD_ROWS) if sheet.width > 1 else []
    return sum(any(is_number(text_of(cell)) for cell in row) for row in rows) > 1


def _warn_of_uncomputed(source: Source) -> None:
    """Programs can write a formula without its result, and such a cell looks empty."""
    if not is_zipfile(source.path):
        return
    with ZipFile(source.path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and (
                found := _UNCOMPUTED.search(archive.read(name))
            ):
                source.warn(
                    "formula_without_value",
                    f"Formulas such as the one in cell {found[1].decode()} have no stored result, "
                    "and count as gaps. Open the workbook in a spreadsheet program and save it.",
                )
                return


def _fill_merged(sheet: CalamineSheet, rows: list[list[Any]], first: int) -> None:
    """A label in a cell that is merged downwards belongs to every row that it spans."""
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        if first <= top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
