"""The CF conventions for one variable: marks for gaps, packing and calendars."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.filling import Fills, nearest
from app.formats.arrays.variables import Variable, labels_of
from app.formats.intake.source import Source
from tensorfill.reading.cells import Values
from tensorfill.reading.dims import usable_labels
from tensorfill.reading.model import Label

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_CALENDAR_ALIASES = {"": "standard", "360": "360_day", "365": "365_day", "no_leap": "noleap"}


def text_of(value: object) -> str:
    """An attribute as text; empty if it is not text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = value.encode(errors="replace")
    return (
        value.decode(errors="replace").replace("\0", "").strip() if isinstance(value, bytes) else ""
    )


@dataclass(frozen=True)
class Field(Variable):
    """A variable of netCDF, HDF5 or Zarr, as it is stored."""

    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    """For each mode, the path of its coordinate variable or its bare name; empty if it has none."""
    fill: Any = None
    """The value of cells that were never written."""

    def text(self, attribute: str) -> str:
        return text_of(self.attributes.get(attribute))

    def numbers(self, attribute: str) -> NDArray[Any]:
        value = self.attributes.get(attribute)
        if text := text_of(value):
            return np.array([float(text)])
        return np.ravel([] if value is None else value)

    def decoded(self, source: Source) -> Values:
        """Stored numbers as values: marks for gaps apply before scale and offset."""
        raw = self.load().view(self._number_type)
        gaps = np.zeros(raw.shape, bool)
        for mark in self._marks:
            gaps |= raw == mark
        low, high = self._valid_range
        invalid = ((raw < low) | (raw > high)) & ~gaps
        if invalid.any():
            source.warn(
                "outside_valid_range",
                f"{np.count_nonzero(invalid):,} of the values are outside the valid range that the "
                "file declares, and were read as gaps.",
            )
        values = raw.astype(np.float64)
        values[gaps | invalid] = np.nan
        for scale in self.numbers("scale_factor")[:1]:
            values *= scale
        for offset in self.numbers("add_offset")[:1]:
            values += offset
        return values

    def put(self, fills: Fills) -> int:
        """Store values as the variable is packed, and count those beyond what it can hold."""
        raw, values = self.load().copy(), fills.values.reshape(self.shape)
        scale, offset = [*self.numbers("scale_factor"), 1][0], [*self.numbers("add_offset"), 0][0]
        changed = ~np.isnan(values)
        wanted = (values[changed] - offset) / scale
        marks = [*map(float, self._marks), *((mark - offset) / scale for mark in fills.marks)]
        numbers = nearest(wanted, self._number_type, marks, *self._valid_range)
        raw.view(self._number_type)[changed] = numbers
        self.store(raw)
        rounding = 1 if raw.dtype.kind != "f" else np.abs(np.spacing(numbers))
        return int(np.count_nonzero(np.abs(numbers - wanted) > rounding))

    @property
    def _number_type(self) -> np.dtype[Any]:
        unsigned = self.text("_Unsigned").lower() == "true" and self.dtype.kind == "i"
        return np.dtype(self.dtype.str.replace("i", "u")) if unsigned else self.dtype

    @property
    def _marks(self) -> list[Any]:
        marks = [*self.numbers("_FillValue"), *self.numbers("missing_value")]
        if "_FillValue" not in self.attributes and self.fill is not None:
            marks.append(self.fill)
        return [self._as_stored(mark) for mark in marks]

    @property
    def _valid_range(self) -> tuple[Any, Any]:
        both = self.numbers("valid_range")
        low, high = (
            (both[:1], both[1:])
            if both.size == 2
            else map(self.numbers, ("valid_min", "valid_max"))
        )
        # A bound of another type than the stored numbers is in units that cannot be known.
        first, last = (
            self._as_stored(bound[0])
            if bound.size and bound.dtype.str[1:] == self.dtype.str[1:]
            else unbounded
            for bound, unbounded in ((low, -np.inf), (high, np.inf))
        )
        return first, last

    def _as_stored(self, number: Any) -> Any:
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return self.dtype.type(number)
        wrapped = self._number_type != self.dtype and number < 0
        return int(number) + (1 << 8 * self.dtype.itemsize) if wrapped else number

    def vector(self, source: Source) -> NDArray[Any]:
        """A coordinate's values: unpacked, and with rows of characters as words."""
        packed = "scale_factor" in self.attributes or "add_offset" in self.attributes
        values = self.decoded(source) if packed else self.load()
        if values.ndim == 2 and values.dtype == "S1":
            return np.array([b"".join(letters) for letters in values])
        return values


def dates(axis: Field, numbers: NDArray[Any]) -> tuple[list[Label], list[float] | None] | None:
    """Times such as "days since 1950-01-01" as ISO dates in their own calendar.

    Dates that the ordinary calendar would misplace come with their seconds since 1970.
    """
    units, calendar = axis.text("units"), axis.text("calendar").lower()
    if " since " not in units.lower() or numbers.dtype.kind not in "iuf":
        return None
    import cftime

    calendar = _CALENDAR_ALIASES.get(calendar, calendar)
    if units.lower().startswith("nano"):
        units, numbers = re.sub(r"^\w+", "microseconds", units), numbers // 1000
    year_zero = True if re.search(r"since +0+-", units) else None
    try:
        with warnings.catch_warnings(action="ignore"):
            exact = cftime.num2date(numbers.tolist(), units, calendar, has_year_zero=year_zero)
            # Fractions of a day miss the second by a little.
            times = [(t + timedelta(seconds=0.5)).replace(microsecond=0) for t in exact]
            fine = re.match("mi(lli|cro)|ms|us", units) or not usable_labels(times)
            times = list(exact) if fine else times
            seconds = cftime.date2num(times, "seconds since 1970-01-01", calendar)
    except (ValueError, OverflowError, TypeError):
        return None
    daily = not any(t.hour or t.minute or t.second or t.microsecond for t in times)
    texts = [t.isoformat().removesuffix("T00:00:00" * daily) for t in times]
    ordinary = calendar in _REAL_CALENDARS and all(1583 <= t.year <= 9999 for t in times)
    labels = labels_of(np.array(texts))
    return None if labels is None else (labels, None if ordinary else list(map(float, seconds)))
