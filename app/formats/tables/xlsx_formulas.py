"""A workbook's formulas: which cells they hold, and which of their stored results go stale.

Nothing is calculated here. A stale result is dropped, and a spreadsheet program works it out when
it opens the file. The others stay, since libraries such as pandas read only stored results.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import unescape

import numpy as np

from app.formats.tables.xlsx_package import Rows, attribute, column_number, without
from app.formats.tables.xlsx_writer import MOST_COLUMNS, MOST_ROWS
from solvers.algebra import Mask

Address = tuple[int, int]
"""A row and a column, counted from 1."""

FORMULA = re.compile(r"<(?:\w+:)?f\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?f>)", re.DOTALL)
_RESULT = re.compile(r"<(?:\w+:)?v\b[^>]*?(?:/>|>.*?</(?:\w+:)?v>)", re.DOTALL)
_TEXT = re.compile(r'"(?:[^"]|"")*"')
_CELL, _COLUMN, _ROW = r"\$?[A-Z]{1,3}\$?\d+", r"\$?[A-Z]{1,3}", r"\$?\d+"
_REFERENCE = re.compile(
    r"(?<![\w.])(?:(?P<sheet>'(?:[^']|'')+'|[\w.]+)!)?"
    rf"(?P<area>{_CELL}(?::{_CELL})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW})(?![\w.(!])"
)
_CORNER = re.compile(r"(\$?)([A-Z]*)(\$?)(\d*)")
_HARMLESS = re.compile(r"[\w.]+\(|\b(?:TRUE|FALSE)\b|#[A-Z/0]+[!?]?|\b\d[\d.]*(?:E[-+]?\d+)?")
_COMPUTED_REFERENCE = re.compile(r"(?:INDIRECT|OFFSET|ANCHORARRAY)\(", re.IGNORECASE)


@dataclass(frozen=True)
class _Area:
    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    def within(self, flags: Mask) -> Mask:
        return flags[self.top : self.bottom + 1, self.left : self.right + 1]


@dataclass(frozen=True)
class _Formula:
    results: _Area
    """Its own cell or, for an array formula, all that it fills."""
    sources: list[_Area] | None
    """None if any cell may be one, as with a defined name or INDIRECT."""


class Formulas:
    def __init__(self, sheets: Mapping[str, Rows]) -> None:
        self._sheets = {name.casefold(): rows for name, rows in sheets.items()}
        self._formulas = [
            formula for name, rows in self._sheets.items() for formula in self._parsed(name, rows)
        ]

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def cells(self, sheet: str) -> set[Address]:
        """Those whose values come from a formula."""
        return {
            (row, column)
            for area in (formula.results for formula in self._formulas)
            if area.sheet == sheet.casefold()
            for row in range(area.top, area.bottom + 1)
            for column in range(area.left, area.right + 1)
        }

    def drop_stale_results(self, written: Mapping[str, Mask]) -> None:
        """`written` says by sheet, row and column where values change."""
        for area in self._stale(written):
            rows = self._sheets[area.sheet]
            for row in range(area.top, area.bottom + 1):
                cells = rows.cells(row)
                for column in cells.keys() & range(area.left, area.right + 1):
                    attributes, rest = cells[column]
                    cells[column] = without(attributes, "t"), _RESULT.sub("", rest)
                rows.replace(row, cells)

    def _stale(self, written: Mapping[str, Mask]) -> list[_Area]:
        changed = {name: np.zeros((0, 0), bool) for name in self._sheets}
        changed |= {name.casefold(): flags.copy() for name, flags in written.items()}
        if not any(flags.any() for flags in changed.values()):
            return []
        stale: list[_Area] = []
        fresh, found = self._formulas, True
        while found:
            waiting, found = [], False
            for formula in fresh:
                if formula.sources is None or any(
                    area.within(changed[area.sheet]).any() for area in formula.sources
                ):
                    area, found = formula.results, True
                    changed[area.sheet] = _reaching(changed[area.sheet], area)
                    area.within(changed[area.sheet])[...] = True
                    stale.append(area)
                else:
                    waiting.append(formula)
            # Passes go down and up in turn, so that a chain in either direction takes only one.
            fresh = waiting[::-1]
        return stale

    def _parsed(self, sheet: str, rows: Rows) -> Iterator[_Formula]:
        shared: dict[str | None, tuple[str, Address]] = {}
        for row in rows.matching(FORMULA):
            for column, (_, rest) in rows.cells(row).items():
                if not (found := FORMULA.search(rest)):
                    continue
                attributes, text, origin = found[1], unescape(found[2] or ""), (row, column)
                kind, results = attribute(attributes, "t"), _Area(sheet, row, column, row, column)
                if kind == "shared":
                    text, origin = shared.setdefault(attribute(attributes, "si"), (text, origin))
                elif reference := attribute(attributes, "ref"):
                    results = _area(sheet, reference, (0, 0))
                shift = row - origin[0], column - origin[1]
                yield _Formula(results, self._sources(text, sheet, shift) if text else None)

    def _sources(self, text: str, sheet: str, shift: Address) -> list[_Area] | None:
        text = _TEXT.sub("", text)
        unexplained = _HARMLESS.sub("", _REFERENCE.sub("", text))
        if _COMPUTED_REFERENCE.search(text) or re.search(r"[\w\[:#]", unexplained):
            return None
        areas = []
        for found in _REFERENCE.finditer(text):
            name = re.sub(r"^'|'$", "", found["sheet"] or "").replace("''", "'").casefold()
            if name and name not in self._sheets:
                return None
            areas.append(_area(name or sheet, found["area"], shift))
        return areas


def _area(sheet: str, reference: str, shift: Address) -> _Area:
    """A shared formula's references move with the cell, but for their parts after a $."""
    rows, columns = [], []
    for corner in reference.split(":"):
        fixed_column, letters, fixed_row, digits = _CORNER.findall(corner)[0]
        if letters:
            columns.append(column_number(letters) + (0 if fixed_column else shift[1]))
        if digits:
            fixed = fixed_row if letters else fixed_column
            rows.append(int(digits) + (0 if fixed else shift[0]))
    rows, columns = rows or [1, MOST_ROWS], columns or [1, MOST_COLUMNS]
    return _Area(sheet, max(min(rows), 1), max(min(columns), 1), max(rows), max(columns))


def _reaching(flags: Mask, area: _Area) -> Mask:
    """The flags, with room for the area. They grow by doubling, so that it happens seldom."""
    needed = area.bottom + 1, area.right + 1
    widths = [
        (0, 0 if size >= least else max(least - size, size))
        for size, least in zip(flags.shape, needed, strict=True)
    ]
    return np.pad(flags, widths) if np.any(widths) else flags
