"""Text among a column's numbers: slips and marks to be settled, or a sign that it holds codes."""

import re
from collections.abc import Iterator, Mapping, Sequence

from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.options import join_items
from tensorfill.reading.tables.columns import Column, Table
from tensorfill.reading.tables.spelling import LIMIT, is_number

_HAS_A_NUMBER = re.compile(r"(^|[\s~≈])[-+]?[.,]?[0-9]")
# Such as `AB 548`, `A/5 211` and the list `8;3`. A slip of the hand starts as its number does.
_CODE = re.compile(r"[^\W\d].*\d.*|[\d.]+([;|][\d.]+)+")
# A logger has a few words for its gaps, and a hand makes a few slips.
_MOST_WORDS, _MOST_SLIPS = 12, 2
_SHOWN, _LONGEST_MARK = 5, 60


class StrayText(FormatError):
    """Names all the cells that are not numbers at once, with one option that settles the words."""

    def __init__(
        self,
        strays: Mapping[Column, Mapping[str, int]],
        columns: Sequence[Column],
        table: Table,
        decimal: str,
        context: Context,
    ) -> None:
        """`strays` gives, by column, each text and the first row that has it."""
        self.strays, self._table, self._context = strays, table, context
        self.columns = columns
        """All that were read as values."""
        self._places: dict[str, str] = {}
        for column, rows in strays.items():
            for text, row in list(rows.items())[: 2 * _MOST_WORDS]:
                self._places.setdefault(text, table.where(row, column))
        spelled = [text for text in self._places if _is_spelled_otherwise(text)]
        # As a gap, a slip would lose its digits.
        slips = [t for t in self._places if t not in spelled and _HAS_A_NUMBER.search(t)]
        words = [text for text in self._places if text not in {*spelled, *slips}]
        message = " ".join(self._causes(spelled, slips, words, decimal))
        if spelled:
            super().__init__(message, option="decimal", candidates=[".", ","])
        elif words:
            super().__init__(message, option="missing", candidates=[self._missing(words)])
        else:
            super().__init__(message)

    def _causes(
        self, spelled: list[str], slips: list[str], words: list[str], decimal: str
    ) -> Iterator[str]:
        if spelled:
            yield (
                f"{self._found(spelled[:1])} does not have the decimal mark {quote(decimal)} that "
                "the file is read with. Write all numbers alike, or set `decimal`."
            )
        if slips:
            yield f"{self._found(slips)} is not a number. Leave only its number there."
        if words:
            them = "it marks" if len(words) == 1 else "they mark"
            yield (
                f"{self._found(words)} is not a number. Correct that or, if {them} a gap, set "
                f"missing={self._missing(words)}."
            )
        first_row = any(0 in rows.values() for rows in self.strays.values())
        if first_row and not self._table.has_header and not self._context.frame:
            yield "If the first row names the columns, set `header_row`."
        elif slips or words:
            yield "If a column holds labels, name it in `dims`."

    def _found(self, texts: list[str]) -> str:
        shown = [f"{self._places[text]}, {quote(text)}" for text in texts[:_SHOWN]]
        more = f" (as also {listing(texts[_SHOWN:])})" if len(texts) > _SHOWN else ""
        return "At " + " is not a number; at ".join(shown) + more

    def _missing(self, words: list[str]) -> str:
        given = self._context.options.missing_words
        return join_items([*(word[:_LONGEST_MARK] for word in words), *given])

    def holds_codes(self, column: Column) -> bool:
        """Whether the text is of the column's nature, and no correction would make it values."""
        texts = [text for text in self.strays[column] if not _is_spelled_otherwise(text)]
        with_digits = [text for text in texts if re.search(r"\d", text)]
        many = len(with_digits) > _MOST_SLIPS or len(texts) > _MOST_WORDS
        return many or (column.whole and any(map(_CODE.fullmatch, with_digits)))

    def has_other_decimals(self, column: Column) -> bool:
        return any(map(_is_spelled_otherwise, self.strays[column]))

    def warn_of(self, column: Column) -> None:
        """Says that the column is carried."""
        texts, advice = list(self.strays[column]), "To have it filled, leave only numbers in it."
        if not any(map(_HAS_A_NUMBER.search, texts)) and not self.holds_codes(column):
            # The advice settles every column at once.
            words = [text for text in self._places if not re.search(r"\d", text)]
            advice = f"If that marks a gap, set missing={self._missing(words or texts)}."
        self._context.warn(
            "not_filled",
            f"{quote(column.name)} holds text such as {listing(texts[:_SHOWN])} among its numbers, "
            f"so it was left as it is. {advice}",
        )


def _is_spelled_otherwise(text: str) -> bool:
    """Whether it is a number under the other decimal mark."""
    limit = LIMIT.fullmatch(text)
    return is_number(limit[2] if limit else text) and "inf" not in text.lower()
