"""The parts of an xlsx file and of its sheets: rows, styles and recalculation.

They are edited as text. A library that wrote them anew would drop what it does not know.
"""

import posixpath
import re
from xml.etree import ElementTree
from zipfile import ZipFile

from app.formats.errors import NotFillable
from app.formats.tables.xlsx_writer import letters

WORKBOOK, STYLES = "xl/workbook.xml", "xl/styles.xml"
_RELATIONS = "xl/_rels/workbook.xml.rels"
_DATA = re.compile(r"<(\w+:)?sheetData\b[^>]*(?<!/)>")
_SHADE = '<fill><patternFill patternType="solid"><fgColor rgb="FFFFF2CC"/></patternFill></fill>'


def sheet_paths(archive: ZipFile) -> dict[str, str]:
    """By a sheet's name, its member of the archive."""
    if not {WORKBOOK, _RELATIONS} <= set(archive.namelist()):
        raise NotFillable("Only xlsx workbooks are filled in place.")
    links = ElementTree.fromstring(archive.read(_RELATIONS))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        for sheet in ElementTree.fromstring(archive.read(WORKBOOK)).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def attribute(attributes: str, name: str) -> str | None:
    found = re.search(rf"""\s{name}\s*=\s*["']([^"']*)""", attributes)
    return found[1] if found else None


def without(attributes: str, names: str) -> str:
    """`names` is a pattern."""
    return re.sub(rf"""\s(?:{names})\s*=\s*["'][^"']*["']""", "", attributes)


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters)))


Cells = dict[int, tuple[str, str]]
"""By column, counted from 1: a cell's attributes but for its address, and what follows them."""


class Rows:
    """A sheet's XML, cut into rows. A row is only taken apart when its cells are asked for."""

    def __init__(self, xml: str) -> None:
        opening = _DATA.search(xml)
        self.prefix = prefix = (opening[1] or "") if opening else ""
        start = opening.end() if opening else len(xml)
        end = xml.rindex(f"</{prefix}sheetData>") if opening else len(xml)
        self.head, self.foot = xml[:start], xml[end:]
        self._cell = re.compile(rf"<{prefix}c\b([^>]*?)(/>|>.*?</{prefix}c>)", re.DOTALL)
        row = re.compile(rf"<{prefix}row\b([^>]*?)(?:/>|>(.*?)</{prefix}row>)", re.DOTALL)
        self.by_number: dict[int, tuple[str, str]] = {}
        """Each row's attributes but for its number, and the XML of its cells."""
        number = 0
        for attributes, cells in row.findall(xml, start, end):
            number = int(attribute(attributes, "r") or number + 1)
            self.by_number[number] = without(attributes, "r"), cells

    def matching(self, pattern: re.Pattern[str]) -> list[int]:
        return [number for number, (_, xml) in self.by_number.items() if pattern.search(xml)]

    def cells(self, number: int) -> Cells:
        cells: Cells = {}
        place = 0
        for attributes, rest in self._cell.findall(self.by_number.get(number, ("", ""))[1]):
            address = attribute(attributes, "r") or ""
            place = column_number(address.rstrip("0123456789")) or place + 1
            cells[place] = without(attributes, "r"), rest
        return cells

    def replace(self, number: int, cells: Cells) -> None:
        if number in self.by_number:
            self.by_number[number] = self.by_number[number][0], self._joined(number, cells)

    def written(self, number: int, attributes: str, cells: Cells) -> str:
        return self._wrapped(number, without(attributes, "spans"), self._joined(number, cells))

    def unchanged(self, number: int) -> str:
        return self._wrapped(number, *self.by_number.get(number, ("", "")))

    def xml(self) -> str:
        return self.head + "".join(map(self.unchanged, self.by_number)) + self.foot

    def _joined(self, number: int, cells: Cells) -> str:
        return "".join(
            f'<{self.prefix}c r="{letters(at - 1)}{number}"{attributes}{rest}'
            for at, (attributes, rest) in sorted(cells.items())
        )

    def _wrapped(self, number: int, attributes: str, cells: str) -> str:
        return f'<{self.prefix}row r="{number}"{attributes}>{cells}</{self.prefix}row>'


class Styles:
    """Adds a shaded twin of each cell style that asks for one."""

    def __init__(self, xml: str) -> None:
        self._xml = xml
        found = re.search(r"<(\w+:)?cellXfs\b[^>]*>(.*?)</(?:\w+:)?cellXfs>", xml, re.DOTALL)
        self._prefix, listed = found.groups(default="") if found else ("", "")
        xf = f"{self._prefix}xf"
        self._own = re.findall(rf"<{xf}\b([^>]*?)(/>|>.*?</{xf}>)", listed, re.DOTALL)
        fills = re.search(r"<(?:\w+:)?fills\b[^>]*>(.*?)</(?:\w+:)?fills>", xml, re.DOTALL)
        self._fills = len(re.findall(r"<(?:\w+:)?fill\b", fills[1])) if fills else 0
        self._twins: dict[int, int] = {}

    def shaded(self, style: str | None) -> str | None:
        number = int(style or 0)
        if not self._fills or number >= len(self._own):
            return style
        return str(self._twins.setdefault(number, len(self._own) + len(self._twins)))

    def xml(self) -> str:
        if not self._twins:
            return self._xml
        twins = "".join(
            f'<{self._prefix}xf{without(attributes, "fillId|applyFill")} fillId="{self._fills}" '
            f'applyFill="1"{rest}'
            for attributes, rest in (self._own[number] for number in self._twins)
        )
        shade = re.sub(r"</?", lambda found: found[0] + self._prefix, _SHADE)
        xml = self._extended(self._xml, "fills", shade, self._fills + 1)
        return self._extended(xml, "cellXfs", twins, len(self._own) + len(self._twins))

    def _extended(self, xml: str, name: str, items: str, count: int) -> str:
        tag = self._prefix + name
        xml = re.sub(rf"<{tag}\b[^>]*>", f'<{tag} count="{count}">', xml, count=1)
        return xml.replace(f"</{tag}>", f"{items}</{tag}>", 1)


def for_recalculation(workbook: str) -> str:
    """The workbook's settings, with the order to work out its formulas when it is opened."""
    if found := re.search(r"(<(?:\w+:)?calcPr\b)([^>]*>)", workbook):
        asking = f'{found[1]} fullCalcOnLoad="1"{without(found[2], "fullCalcOnLoad")}'
        return workbook.replace(found[0], asking)
    # The schema has the element after the last of these.
    earlier = r"</(\w+:)?(?:sheets|functionGroups|externalReferences|definedNames)>"
    *_, last = re.finditer(rf"{earlier}|<(\w+:)?definedNames\s*/>", workbook)
    element = f'<{last[1] or last[2] or ""}calcPr fullCalcOnLoad="1"/>'
    return workbook[: last.end()] + element + workbook[last.end() :]
