"""Workbooks: xlsx, and by the same library xls, xlsb and ods."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from app.formats.errors import FormatError, listing
from app.formats.intake.source import Source
from app.formats.labelled.dims import find_name
from app.formats.labelled.model import LabelledTensor, Reading
from app.formats.labelled.spelling import is_number
from app.formats.tables.assemble import assemble
from app.formats.tables.columns import Column, trimmed
from app.formats.tables.header import HEAD_ROWS, find_start

_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>|/>)(?:<v ?/>|<v></v>)?</c>'
)


def read_xlsx(source: Source) -> LabelledTensor:
    with source.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = [
            sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
        ]
        sheet = _choose(book, names, source)
        rows = sheet.to_python(skip_empty_area=False)
    _warn_of_uncomputed(source)
    head = rows[: HEAD_ROWS + (source.options.header_row or 0)]
    texts = [[_text(cell) for cell in row] for row in head]
    start = find_start(texts, source)
    _fill_merged(sheet, rows, start.data)
    header = None if start.header is None else _header(sheet, texts, start.header)
    body = rows[start.data :]
    columns = [_column(at, [row[at] for row in body]) for at in range(len(rows[0]))]
    reading = Reading(
        format="xlsx",
        sheet=sheet.name,
        header_row=0 if start.header is None else start.header + 1,
        candidates={"sheet": names},
    )
    return assemble(trimmed(header, columns, start.data + 1, source), reading, source)


def _choose(book: CalamineWorkbook, names: Sequence[str], source: Source) -> CalamineSheet:
    """The sheet asked for, or else the only visible one with a table of numbers."""
    if source.options.sheet is not None:
        return book.get_sheet_by_name(
            names[find_name(source.options.sheet, names, "sheet", "sheet")]
        )
    shown = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
    sheets = [book.get_sheet_by_name(name) for name in names if name in shown]
    sheets = [sheet for sheet in sheets if _has_numbers(sheet)] or sorted(
        sheets, key=lambda s: s.height
    )[-1:]
    if len(sheets) != 1:
        names = [sheet.name for sheet in sheets] or names
        raise FormatError(
            f"The workbook has data on the sheets {listing(names)}. Choose one with `sheet`.",
            option="sheet",
            candidates=names,
        )
    return sheets[0]


def _has_numbers(sheet: CalamineSheet) -> bool:
    rows = sheet.to_python(nrows=HEAD_ROWS) if sheet.width > 1 else []
    return sum(any(is_number(_text(cell)) for cell in row) for row in rows) > 1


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


def _header(sheet: CalamineSheet, texts: list[list[str]], at: int) -> list[str]:
    _fill_merged(sheet, texts, 0)
    return texts[at]


def _column(at: int, cells: Sequence[Any]) -> Column:
    exact = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], float)
    kinds = {type(cell) for cell in cells if cell != ""}
    kind = None
    if kinds and kinds <= {int, float}:
        kind = "number"
    elif kinds and kinds <= {date, datetime}:
        kind = "date" if kinds == {date} else "datetime"
    return Column(
        "", at + 1, pa.array(map(_text, cells), pa.string(), size=len(cells)), exact, kind
    )


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, bool):
        return str(cell).lower()
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
