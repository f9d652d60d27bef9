"""Numbers as people spell them."""

import re
import unicodedata
from functools import lru_cache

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
