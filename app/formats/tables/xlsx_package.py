"""The parts of an xlsx file around its cells: where a sheet is, styles, and recalculation.

They are edited as text. A library that wrote them anew would drop what it does not know.
"""

import posixpath
import re
from xml.etree import ElementTree
from zipfile import ZipFile

from app.formats.errors import NotFillable

WORKBOOK, STYLES, CALCULATION = "xl/workbook.xml", "xl/styles.xml", "xl/calcChain.xml"
_RELATIONS, _TYPES = "xl/_rels/workbook.xml.rels", "[Content_Types].xml"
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


def for_recalculation(name: str, xml: bytes) -> bytes:
    """A part of a workbook whose formulas must be worked out again when it is opened.

    The list of cells with formulas is left out, as a fill may have replaced one of them.
    """
    if name in (_TYPES, _RELATIONS):
        return re.sub(rb"<(?:\w+:)?(?:Override|Relationship)\b[^>]*calcChain\.xml[^>]*/>", b"", xml)
    if name == WORKBOOK and b"fullCalcOnLoad" not in xml:
        return re.sub(rb"<(?:\w+:)?calcPr\b", rb'\g<0> fullCalcOnLoad="1"', xml)
    return xml
