"""Putting a mode's labels in their natural order, while each stays as it was typed."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.labels.dates import MONTHS, WEEKDAYS, parse_date
from solvers.labels.names import words
from solvers.labels.numbers import number_in
from solvers.labels.times import Times, readings
from tensorfill.reading.context import Context
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import Dim, Label
from tensorfill.reading.tables.columns import Codes, Column
from tensorfill.reading.tables.spelling import is_date

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Mode:
    dim: Dim
    codes: Codes
    """The index of each row or, across a wide table, of each value column."""
    size: int
    date_order: str | None = None
    index_base: int | None = None
    times: Times | None = None
    spelled: Mapping[Column, Sequence[str]] = field(default_factory=dict)
    """By column, its text for each index, where the table does not have every one."""


def is_total(label: Label) -> bool:
    return isinstance(label, str) and _TOTAL.fullmatch(label) is not None


def arrange(
    name: str,
    labels: Sequence[Label],
    context: Context,
    where: Callable[[int], str],
    alphabetical: Callable[[], bool] = lambda: False,
) -> Mode:
    """Order labels by number or date; other text keeps the order in which it appears.

    The mode's `codes` are the indices of the labels that were given.
    """
    if not isinstance(labels[0], str):
        return _sorted(name, labels, labels)
    texts = [str(label) for label in labels]
    if (mode := _by_date(name, texts, context, where)) is not None:
        return mode
    _warn_of_lookalikes(name, texts, context)
    for mark in context.options.decimal or ".,":
        if (numbers := _all(texts, lambda text, mark=mark: number_in(text, mark))) is not None:
            return _sorted(name, texts, list(zip(numbers, texts, strict=True)))
    for names in (MONTHS, WEEKDAYS):
        if len(texts) > 3 and (
            days := _all(texts, lambda text, names=names: names.get(text.lower().rstrip(".")))
        ):
            return _sorted(name, texts, list(zip(days, texts, strict=True)))
    if (numbered := _numbered(texts)) is not None:
        return _sorted(name, texts, numbered)
    _warn_of_strays(name, texts, context)
    return _sorted(name, texts, texts if alphabetical() else range(len(texts)))


def in_typed_time(name: str, key: Column) -> Mode | None:
    """As `arrange`, for times that their source typed, which Arrow can read back all at once."""
    if not key.typed_time:
        return None
    texts = key.distinct_cells
    zoned = re.search(r"[-+]\d\d:\d\d$", texts[0].as_py()) is not None
    unit, per_second = ("ns", 1e9) if _has_nanoseconds(texts) else ("us", 1e6)
    try:
        ticks = np.asarray(texts.cast(pa.timestamp(unit, "UTC" if zoned else None)).cast("int64"))
        local = pc.binary_replace_slice(texts, -6, 1 << 30, "") if zoned else texts
        clock = np.asarray(local.cast(pa.timestamp(unit)).cast("int64"))
    except pa.ArrowInvalid:
        return None
    order = np.argsort(ticks, kind="stable")
    times = Times(ticks[order] / per_second, clock[order] / per_second)
    dim = Dim.model_construct(name=name, labels=texts.take(order).to_pylist())
    codes = np.argsort(order).astype(np.int32)
    return Mode(dim, codes, len(order), times=times if (clock != ticks).any() else Times(times[0]))


def _has_nanoseconds(texts: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, r"\.\d{9}")).as_py())


def _all(texts: Sequence[str], read: Callable[..., Any]) -> list[Any] | None:
    """What each label reads as; None as soon as one does not."""
    results = []
    for text in texts:
        if (result := read(text)) is None:
            return None
        results.append(result)
    return results


def _sorted(name: str, labels: Sequence[Label], keys: Sequence[Any]) -> Mode:
    """Labels with equal keys are one label, spelled as it was the first time."""
    spelling = dict(zip(reversed(keys), reversed(labels), strict=True))
    index = {key: place for place, key in enumerate(sorted(spelling))}
    dim = Dim.model_construct(name=name, labels=[spelling[key] for key in index])
    return Mode(dim, np.array([index[key] for key in keys], np.int32), len(index))


def _in_time(name: str, texts: Sequence[str], times: Times, order: str | None) -> Mode:
    seconds, firsts, codes = np.unique(times.seconds, return_index=True, return_inverse=True)
    dim = Dim.model_construct(name=name, labels=[texts[at] for at in firsts.tolist()])
    times = Times(seconds, None if times.clock is None else times.clock[firsts])
    return Mode(dim, codes.astype(np.int32), len(seconds), order, times=times)


def _by_date(
    name: str, texts: Sequence[str], context: Context, where: Callable[[int], str]
) -> Mode | None:
    if not is_date(texts[0]) and not parse_date(texts[0], "ymd"):
        return None
    told = context.options.date_order
    found = readings(texts, told)
    modes = [_in_time(name, texts, times, order or None) for order, times in found.items()]
    moments = [times.seconds for times in found.values()]
    if len(modes) == 2 and np.array_equal(moments[0], moments[1]):
        return replace(modes[0], date_order=None)
    unasked = context.frame or context.known
    if len(modes) == 2 and (unasked or np.array_equal(modes[0].codes, modes[1].codes)):
        return _likelier_order(name, texts, modes, context)
    if len(modes) == 1:
        return modes[0]
    if modes:
        at = int((modes[0].codes != modes[1].codes).argmax())
        raise FormatError(
            f"The dates in {quote(name)}, such as {quote(texts[at])} at {where(at)}, could have "
            "the day or the month first, and their order depends on it. "
            "Set `date_order` to dmy or mdy.",
            option="date_order",
            candidates=sorted(found),
        )
    if all(map(is_date, texts)) and (told or not unasked):
        at = next(at for at, text in enumerate(texts) if not parse_date(text, told or "dmy"))
        raise FormatError(
            f"At {where(at)}, {quote(texts[at])} is not a date in the order {told or 'dmy'}, like "
            "others in its column. Write them all alike, or correct `date_order`.",
            option="date_order",
            candidates=["dmy", "mdy"],
        )
    return None


def _likelier_order(
    name: str, texts: Sequence[str], modes: Sequence[Mode], context: Context
) -> Mode:
    """`modes` has the more evenly spaced reading first."""
    mode = modes[0]
    # 01/01 to 01/12 are as even as days as they are as months, but days seldom stop at twelve.
    if len(texts) == 12 or "month" in words(name):
        mode = next(filter(_are_months, modes), mode)
    if all(re.match(r"\d\d?\.", text) for text in texts):  # Dots are written with the day first.
        return next(mode for mode in modes if mode.date_order == "dmy")
    taken, other = ("day", "mdy") if mode.date_order == "dmy" else ("month", "dmy")
    context.warn(
        "date_order_assumed",
        f"The dates in {quote(name)}, such as {quote(texts[-1])}, were read with the {taken} first "
        f"({mode.date_order}). If that is wrong, set date_order={other}.",
    )
    return mode


def _are_months(mode: Mode) -> bool:
    days = np.asarray(mode.times.seconds if mode.times else []).astype("datetime64[s]")
    return bool((days == days.astype("datetime64[M]")).all())


def _numbered(texts: Sequence[str]) -> list[tuple[float | str, ...]] | None:
    """Keys for labels that differ only in their numbers, such as week 2 and week 10."""
    # A dash is a minus sign only where no letter or digit comes before it.
    number = re.compile(r"((?:(?<![^\s=(])-)?[0-9]+(?:\.[0-9]+(?![.0-9]))?)")
    words = number.split(texts[0].casefold())[::2]
    keys: list[tuple[float | str, ...]] = []
    for text in texts:
        parts = number.split(text.casefold())
        if parts[::2] != words:
            return None
        keys.append((*map(float, parts[1::2]), text))
    return keys


def _warn_of_strays(name: str, texts: Sequence[str], context: Context) -> None:
    strays = [text for text in texts[:2000] if number_in(text, ".") is None and not is_date(text)]
    if strays and len(strays) <= 0.2 * len(texts[:2000]):
        context.warn(
            "labels_unordered",
            f"The labels of {quote(name)} are numbers or dates except for {listing(strays, 3)}, "
            "so they were not put in order. Correct these before smoothing along this mode.",
        )


def _warn_of_lookalikes(name: str, texts: Sequence[str], context: Context) -> None:
    seen: dict[str, str] = {}
    for text in texts:
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        plain = re.sub("[\u2010-\u2015]", "-", plain)
        other = seen.setdefault(re.sub(r"\.0*$|['\"\u2018-\u201f]", "", plain), text)
        if other != text:
            context.warn(
                "similar_labels",
                f"Mode {quote(name)} has both {quote(other)} and {quote(text)}, which were kept "
                "apart. If they are the same, spell them alike.",
            )
            break
    if total := next(filter(is_total, texts), None):
        context.warn(
            "total_included",
            f"Mode {quote(name)} has the label {quote(total)}. If it holds sums of the others, "
            "method 'auto' keeps a value column adding up. Anywhere else, remove it.",
        )
