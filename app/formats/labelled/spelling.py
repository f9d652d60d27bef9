"""One cell's text: whether it is a gap, and which number it spells."""

import re
import unicodedata
from functools import lru_cache

from app.formats.labelled.gaps import GAP_WORDS

_DASHES = ["-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"]
_DOTS = [".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":", "?"]
_SPREADSHEET_ERRORS = ["#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv"]
DOUBTFUL_GAPS = frozenset(_DASHES + _DOTS + _SPREADSHEET_ERRORS)
"""Marks that nearly always mean a gap, but that the user is told about."""
GROUPING = {".": "[, ']", ",": "[. ']"}
"""By decimal mark, what may stand between thousands."""
NUMBER = {
    ".": r"(?:(?:[1-9][0-9]{0,2}(?:[, '][0-9]{3})+|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}|[0-9]+)"
    r"(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    ",": r"(?:(?:[1-9][0-9]{0,2}(?:[. '][0-9]{3})+|[0-9]+)(?:,[0-9]+)?|,[0-9]+)"
    r"(?:[eE][-+]?[0-9]+)?",
}
"""By decimal mark, an unsigned number, as a pattern for both Python and Arrow."""
SYMBOLS = "[$€£¥₹%]"
_SIGNED = {
    mark: re.compile(f"[-+]?(?:{pattern}|(?i:inf|infinity))") for mark, pattern in NUMBER.items()
}
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)


def is_gap(cell: str) -> bool:
    return cell.lower() in GAP_WORDS or cell.lower() in DOUBTFUL_GAPS


@lru_cache(maxsize=4096)
def number_in(cell: str, decimal: str) -> float | None:
    """The number as a spreadsheet would take it: (5) and 5- are negative, and 5% is 0.05."""
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    exponent = "e-2" if text.endswith("%") else ""
    text = re.sub(rf"^([-+(]?){SYMBOLS} ?|(?<=[0-9]) ?{SYMBOLS}(?=\)?$)", r"\1", text, count=1)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = f"-{negative[1] or negative[2]}"
    if not _SIGNED[decimal].fullmatch(text):
        return None
    try:
        return float(re.sub(GROUPING[decimal], "", text).replace(",", ".") + exponent)
    except ValueError:
        return None


def any_number(cell: str) -> float | None:
    """The number under either decimal mark: enough to tell numbers from words."""
    if not any(map(str.isdigit, cell)) and "inf" not in cell.lower():
        return None
    number = number_in(cell, ".")
    return number_in(cell, ",") if number is None else number


def is_number(cell: str) -> bool:
    return any_number(cell) is not None


def is_word(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell)


def is_whole(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[0-9]+", cell) is not None
