"""The CF conventions for one variable: marks for gaps, packing and calendars."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.filling import Fills, nearest
from app.formats.arrays.variables import Variable, labels_of
from app.formats.intake.source import Source
from solvers.algebra import Mask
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
    annotate: Callable[[str, NDArray[Any]], None] = lambda name, numbers: None
    """Gives new numbers to an attribute that the variable has."""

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
        gaps = self._marked(raw)
        low, high = self._valid_range(raw)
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
        scale, offset = self._packing
        changed = ~np.isnan(values)
        wanted = (values[changed] - offset) / scale
        marks = [*map(float, self._marks), *((mark - offset) / scale for mark in fills.marks)]
        stored = raw.view(self._number_type)
        numbers = nearest(wanted, self._number_type, marks, *self._valid_range(stored))
        self._widen_actual_range(stored, numbers)
        stored[changed] = numbers
        self.store(raw)
        rounding = 1 if raw.dtype.kind != "f" else np.abs(np.spacing(numbers))
        return int(np.count_nonzero(np.abs(numbers - wanted) > rounding))

    def _widen_actual_range(self, stored: NDArray[Any], fills: NDArray[Any]) -> None:
        """The attribute is in unpacked units, unless it has the type of the packed numbers."""
        stated = self.numbers("actual_range")
        if stated.size != 2 or stated.dtype.kind not in "iuf" or not fills.size:
            return
        ends = np.array([fills.min(), fills.max()], np.float64)
        if stated.dtype.kind == "f" or stored.dtype.kind == "f":
            scale, offset = self._packing
            ends = ends * scale + offset
        low, high = min(stated.min(), ends.min()), max(stated.max(), ends.max())
        if stated.dtype.kind != "f":
            low, high = np.floor(low), np.ceil(high)
        self.annotate("actual_range", np.array([low, high]).astype(stated.dtype))

    @property
    def _packing(self) -> tuple[Any, Any]:
        return [*self.numbers("scale_factor"), 1][0], [*self.numbers("add_offset"), 0][0]

    def _marked(self, raw: NDArray[Any]) -> Mask:
        gaps = np.zeros(raw.shape, bool)
        for mark in self._marks:
            gaps |= raw == mark
        return gaps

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

    def _valid_range(self, raw: NDArray[Any]) -> tuple[Any, Any]:
        """In stored units.

        The conventions want it in the type of the stored numbers. Programs write other types too,
        in packed or unpacked units, so those count in the units in which most values are valid.
        """
        both = self.numbers("valid_range")
        given = [both[:1], both[1:]]
        if both.size != 2:
            given = [self.numbers("valid_min"), self.numbers("valid_max")]
        low, high = (
            self._as_stored(bound[0]) if bound.size else unbounded
            for bound, unbounded in zip(given, (-np.inf, np.inf), strict=True)
        )
        types = [bound.dtype for bound in given if bound.size]
        if all(own.str[1:] == self.dtype.str[1:] for own in types):
            return low, high
        readings = [(low, high)]
        if self.dtype.kind != "f":
            scale, offset = self._packing
            ends = np.sort(np.round((np.array([low, high], np.float64) - offset) / scale, 3))
            unpacked = np.ceil(ends[0]), np.floor(ends[1])
            readings = [(np.ceil(low), np.floor(high))]
            readings.insert(0 if types[0].kind == "f" else 1, unpacked)
        values = raw[~self._marked(raw) & ~np.isnan(raw)]
        for first, last in readings:
            if 2 * np.count_nonzero((values >= first) & (values <= last)) > values.size:
                return first, last
        return -np.inf, np.inf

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
