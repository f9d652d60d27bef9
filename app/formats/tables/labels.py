"""Putting a mode's labels in their natural order, while each stays as it was typed."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from app.formats.errors import FormatError, listing, quote
from app.formats.intake.source import Source
from app.formats.labelled.model import Label
from app.formats.tables.columns import Codes
from solvers.labels.dates import MONTHS, WEEKDAYS, parse_date
from solvers.labels.numbers import number_in

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    labels: list[Label]
    places: Codes
    """For each label that was given, its index along the mode."""
    date_order: str | None = None


def is_total(label: Label) -> bool:
    return isinstance(label, str) and _TOTAL.fullmatch(label) is not None


def arrange(
    name: str,
    labels: Sequence[Label],
    source: Source,
    where: Callable[[int], str],
    alphabetical: Callable[[], bool] = lambda: False,
) -> Axis:
    """Order labels by number or date; other text keeps the order in which it appears."""
    if not isinstance(labels[0], str):
        return _sorted(labels, labels)
    texts = [str(label) for label in labels]
    _warn_of_lookalikes(name, texts, source)
    for mark in source.options.decimal or ".,":
        if (numbers := _all(texts, lambda text, mark=mark: number_in(text, mark))) is not None:
            return _sorted(texts, list(zip(numbers, texts, strict=True)))
    if (axis := _by_date(name, texts, source, where)) is not None:
        return axis
    for names in (MONTHS, WEEKDAYS):
        if len(texts) > 3 and (
            days := _all(texts, lambda text, names=names: names.get(text.lower().rstrip(".")))
        ):
            return _sorted(texts, list(zip(days, texts, strict=True)))
    if (numbered := _numbered(texts)) is not None:
        return _sorted(texts, numbered)
    _warn_of_strays(name, texts, source)
    return _sorted(texts, texts if alphabetical() else range(len(texts)))


def _all(texts: Sequence[str], read: Callable[..., Any]) -> list[Any] | None:
    """What each label reads as; None as soon as one does not."""
    results = []
    for text in texts:
        if (result := read(text)) is None:
            return None
        results.append(result)
    return results


def _sorted(labels: Sequence[Label], keys: Sequence[Any], date_order: str | None = None) -> Axis:
    """Labels with equal keys are one label, spelled as it was the first time."""
    spelling = dict(zip(reversed(keys), reversed(labels), strict=True))
    index = {key: place for place, key in enumerate(sorted(spelling))}
    places = np.array([index[key] for key in keys], np.int32)
    return Axis([spelling[key] for key in index], places, date_order)


def _by_date(
    name: str, texts: Sequence[str], source: Source, where: Callable[[int], str]
) -> Axis | None:
    told = source.options.date_order
    if not any(re.match(r"\d\d?[-/.] ?\d\d?[-/.]", text) for text in texts):
        moments = _all(texts, lambda text: parse_date(text, "ymd"))
        _warn_of_absent_steps(name, moments or [], source)
        return None if moments is None else _sorted(texts, moments)
    readings: dict[str, Axis] = {}
    for orders in [[told]] if told else [["dmy", "mdy"], ["ymd"]]:
        for order in orders:
            if moments := _all(texts, lambda text, order=order: parse_date(text, order)):
                readings[order] = _sorted(texts, moments, order)
        if readings:
            break
    axes = list(readings.values())
    if len(axes) == 1:
        _warn_of_absent_steps(name, [parse_date(text, *readings) for text in texts], source)
    if len(axes) == 2 and np.array_equal(axes[0].places, axes[1].places):
        return Axis(axes[0].labels, axes[0].places)
    if len(axes) == 1:
        return axes[0]
    if axes:
        at = int((axes[0].places != axes[1].places).argmax())
        raise FormatError(
            f"The dates in {quote(name)}, such as {quote(texts[at])} at {where(at)}, could have "
            "the day or the month first, and their order depends on it. "
            "Set `date_order` to dmy or mdy.",
            option="date_order",
            candidates=readings,
        )
    if all(parse_date(text, "dmy") or parse_date(text, "mdy") for text in texts):
        at = next(at for at, text in enumerate(texts) if not parse_date(text, told or "dmy"))
        raise FormatError(
            f"At {where(at)}, {quote(texts[at])} is not a date in the order {told or 'dmy'}, like "
            "others in its column. Write them all alike, or correct `date_order`.",
            option="date_order",
            candidates=["dmy", "mdy"],
        )
    return None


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


def _warn_of_absent_steps(name: str, moments: Sequence[Any], source: Source) -> None:
    """A logger that was off leaves no rows, and so no cells to fill."""
    times = sorted(set(moments))
    steps = [after - before for before, after in pairwise(times)]
    usual = min(steps, default=None)
    leaps = [at for at, step in enumerate(steps) if step != usual]
    if usual and 0 < len(leaps) <= len(steps) / 10 and not any(step % usual for step in steps):
        absent = sum(steps[at] // usual - 1 for at in leaps)
        source.warn(
            "absent_steps",
            f"Mode {quote(name)} is evenly spaced but for {absent:,} absent steps, the first after "
            f"{times[leaps[0]]}. To have them filled, add them with empty values and use `smooth`.",
        )


def _warn_of_strays(name: str, texts: Sequence[str], source: Source) -> None:
    def ordered(text: str) -> float | datetime | bool | None:
        return (
            number_in(text, ".") is not None or parse_date(text, "dmy") or parse_date(text, "mdy")
        )

    strays = [text for text in texts[:2000] if not ordered(text)]
    if strays and len(strays) <= 0.2 * len(texts[:2000]):
        source.warn(
            "labels_unordered",
            f"The labels of {quote(name)} are numbers or dates except for {listing(strays, 3)}, "
            "so they were not put in order. Correct these before smoothing along this mode.",
        )


def _warn_of_lookalikes(name: str, texts: Sequence[str], source: Source) -> None:
    seen: dict[str, str] = {}
    for text in texts:
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        plain = re.sub("[\u2010-\u2015]", "-", plain)
        other = seen.setdefault(re.sub(r"\.0*$|['\"\u2018-\u201f]", "", plain), text)
        if other != text:
            source.warn(
                "similar_labels",
                f"Mode {quote(name)} has both {quote(other)} and {quote(text)}, which were kept "
                "apart. If they are the same, spell them alike.",
            )
            break
    if total := next(filter(is_total, texts), None):
        source.warn(
            "total_included",
            f"Mode {quote(name)} has the label {quote(total)}. If it holds sums of the others, "
            "remove it: it is completed like any other.",
        )
