"""A completed table as a workbook, with the filled cells shaded.

The XML is written directly, because XlsxWriter and openpyxl round numbers to 16 digits, which
changes observed values, and neither can hand over a file while writing it.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from math import isfinite
from typing import Any
from xml.sax.saxutils import escape, quoteattr
from zipfile import ZIP_DEFLATED

import pyarrow as pa

from app.formats.arrays.variables import typed_labels
from app.formats.labelled.answer import Answer, cannot_hold, zipped
from app.formats.tables.export import Export, Field

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_576, 16_384, 32_767
# Keeps the sheet's XML under the 2 GB of a plain zip member.
MOST_CELLS = 20_000_000
_PLAIN, _HEADING, _SHADED, _DATE, _DATETIME = range(5)
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_STYLES = f"""<styleSheet xmlns="{_MAIN}">
<fonts count="2"><font><sz val="11"/><name val="Calibri"/></font>
<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="3"><fill><patternFill patternType="none"/></fill>
<fill><patternFill patternType="gray125"/></fill>
<fill><patternFill patternType="solid"><fgColor rgb="FFFFF2CC"/></patternFill></fill></fills>
<borders count="1"><border/></borders><cellStyleXfs count="1"><xf/></cellStyleXfs>
<cellXfs count="5"><xf xfId="0"/><xf fontId="1" xfId="0" applyFont="1"/>
<xf fillId="2" xfId="0" applyFill="1"/><xf numFmtId="14" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="22" xfId="0" applyNumberFormat="1"/></cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>"""
_TYPES = f"""<Types xmlns="{_SCHEMAS}/package/2006/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="xml" ContentType="application/xml"/>
<Override PartName="/xl/workbook.xml" ContentType="{_MEDIA}.sheet.main+xml"/>
<Override PartName="/xl/styles.xml" ContentType="{_MEDIA}.styles+xml"/>
<Override PartName="/xl/worksheets/sheet1.xml" ContentType="{_MEDIA}.worksheet+xml"/></Types>"""


def write_xlsx(answer: Answer) -> Iterator[bytes]:
    export = Export(answer, "xlsx")
    rows, columns = export.rows + (not export.bare), len(export.fields)
    for count, most, what in [
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ]:
        if count > most:
            raise cannot_hold("xlsx", f"the table has {count:,} {what}, and a sheet takes {most:,}")
    title = re.sub(r"[^\w .-]", "_", answer.reading.sheet or "completed")[:31]
    parts = {
        "[Content_Types].xml": _TYPES,
        "_rels/.rels": _relations(officeDocument="xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": _relations(
            worksheet="worksheets/sheet1.xml", styles="styles.xml"
        ),
        "xl/styles.xml": _STYLES,
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}"><sheets>'
        f'<sheet name={quoteattr(title)} sheetId="1" r:id="worksheet"/></sheets></workbook>',
    }
    members = [(name, iter([xml.encode()])) for name, xml in parts.items()]
    return zipped(
        [*members, ("xl/worksheets/sheet1.xml", _sheet(export))], ZIP_DEFLATED, large=False
    )


def _relations(**targets: str) -> str:
    links = "".join(
        f'<Relationship Id="{kind}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for kind, target in targets.items()
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet(export: Export) -> Iterator[bytes]:
    addresses = [letters(place) for place in range(len(export.fields))]
    first = 1 + (not export.bare)
    yield (
        f'<worksheet xmlns="{_MAIN}"><dimension ref="A1:{addresses[-1]}{export.rows + first - 1}"/>'
        f'<cols><col min="1" max="{len(addresses)}" width="16" customWidth="1"/></cols><sheetData>'
    ).encode()
    if not export.bare:
        names = (typed_labels([field.name])[0] for field in export.fields)
        yield _row(1, addresses, [cell_xml(name, _HEADING) for name in names]).encode()
    types = export.answer.reading.layout.column_types
    fields = [
        replace(field, cells=_label_cells(field.cells, types.get(field.name)))
        for field in export.fields
    ]
    for block in export.blocks(fields, 1 << 14):
        columns = [
            _cells(field, column.to_pylist(), block.filled)
            for field, column in zip(fields, block.columns, strict=True)
        ]
        rows = enumerate(zip(*columns, strict=True), first)
        yield "".join(_row(number, addresses, cells) for number, cells in rows).encode()
        first += len(block.filled)
    yield b"</sheetData></worksheet>"


@lru_cache(maxsize=MOST_COLUMNS)
def letters(place: int) -> str:
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _row(number: int, addresses: Sequence[str], cells: Sequence[str]) -> str:
    xml = "".join(
        f'<c r="{at}{number}"{cell}</c>' for at, cell in zip(addresses, cells, strict=True) if cell
    )
    return f'<row r="{number}">{xml}</row>'


def _cells(field: Field, cells: list[Any], filled: Any) -> list[str]:
    if field.cells is not None:
        return cells
    if field.role != "value":
        return [cell_xml(cell) for cell in cells]
    styles = (filled[:, field.index] * _SHADED).tolist()
    return [cell_xml(cell, style) for cell, style in zip(cells, styles, strict=True)]


def _label_cells(labels: Any, kind: str | None) -> Any:
    """Each label's XML, made once."""
    if labels is None:
        return None
    cells = labels.to_pylist()
    given = [cell for cell in cells if cell is not None]
    typed = dict(zip(given, typed_labels(given), strict=True))
    if kind in ("date", "datetime"):
        # Spreadsheets have no time zones, and count wrongly before March 1900.
        with suppress(TypeError, ValueError):
            days = {
                cell: (datetime.fromisoformat(cell) - datetime(1899, 12, 30)) / timedelta(1)
                for cell in given
            }
            if min(days.values()) > 60:
                style = _DATE if kind == "date" else _DATETIME
                return pa.array([cell_xml(days.get(cell), style) for cell in cells])
    return pa.array([cell_xml(typed.get(cell)) for cell in cells])


def cell_xml(value: object, style: int = _PLAIN) -> str:
    """What follows a cell's address. Text is always an inline string, so never a formula."""
    if value is None or value == "":
        return ""
    styled = f' s="{style}"' if style else ""
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if (isinstance(value, float) and isfinite(value)) or (
        isinstance(value, int) and abs(value) < 1e15
    ):
        return f"{styled}><v>{value!r}</v>"
    unwritable = r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"
    text = re.sub(unwritable, lambda found: f"_x{ord(found[0]):04X}_", str(value)[:MOST_CHARACTERS])
    return f'{styled} t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is>'
