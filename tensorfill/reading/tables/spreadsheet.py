"""Keeping a label from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

# A leading apostrophe makes the cell text. Signed numbers and lone signs are harmless as they are.
_FORMULA = re.compile(r"'*\s*(?:[=@]|[-+](?![-+]*$|[0-9.,]+(?:[eE][-+]?[0-9]+)?$))")


def as_text(label: str) -> str:
    return "'" + label if _FORMULA.match(label) else label


def as_typed(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
