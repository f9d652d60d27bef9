"""netCDF 3 and 4, and plain HDF5: dimension names, coordinates and the CF conventions."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from posixpath import basename
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays import hdf5, variables
from app.formats.errors import quote
from app.formats.intake.source import Source
from app.formats.labelled.cells import DenseCells, Values
from app.formats.labelled.dates import iso_dates
from app.formats.labelled.dims import renamed, unused_name
from app.formats.labelled.model import Dim, InputFormat, Label, LabelledTensor, Layout

DESCRIPTIONS = ("units", "calendar", "long_name", "standard_name", "axis", "positive")
# What the netCDF library leaves in cells that were never written.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
_SINCE = re.compile(
    r"(second|minute|hour|day)s? since (\d+)-(\d+)-(\d+)(?:[ t]+(\d+):(\d+)(?::(\d+)(?:\.0*)?)?)?"
    r" *(?:z|utc|\+00:?00)?"
)


@dataclass(frozen=True)
class _Field(variables.Variable):
    attributes: Mapping[str, Any]
    dimensions: list[str]
    """For each mode, the path of its coordinate variable or its bare name; empty if it has none."""
    fill: Any = None
    """The value of cells that were never written."""

    def text(self, attribute: str) -> str:
        return hdf5.text_of(self.attributes.get(attribute))

    def numbers(self, attribute: str) -> NDArray[Any]:
        value = self.attributes.get(attribute, [])
        return np.array([float(text)]) if (text := hdf5.text_of(value)) else np.ravel(value)


_Fields = dict[str, _Field]


def read_netcdf(source: Source) -> LabelledTensor:
    opener = _classic if source.head(3) == b"CDF" else _hierarchical
    with opener(source) as (format, fields):
        auxiliary = {
            word
            for field in fields.values()
            for attribute in ("bounds", "climatology", "coordinates")
            for word in field.text(attribute).split()
        } - {source.options.variable, source.options.mask}
        data = {name: field for name, field in fields.items() if basename(name) not in auxiliary}
        name = variables.choose(data, source)
        variables.checked(data, name, source)
        field = fields[name]
        # A land mask beside the data is not a statement about which cells were observed.
        fitting = {key: other for key, other in data.items() if other.shape == field.shape}
        mask = variables.choose_mask(data if source.options.mask else fitting, name, source)
        array = variables.masked(_decoded(field, source), data, mask)
        dims, layout = _dims(name, fields, source)
        reading = variables.report(format, data, name, mask).model_copy(update={"layout": layout})
    return LabelledTensor(variables.array_cells(DenseCells.of(array), source), dims, reading)


@contextmanager
def _classic(source: Source) -> Iterator[tuple[InputFormat, _Fields]]:
    from scipy.io import netcdf_file

    # Mapped, so that only the chosen variable is loaded. What is loaded is a copy, so SciPy's
    # warning about views that outlive the file does not apply.
    with warnings.catch_warnings(action="ignore"), netcdf_file(source.path, mmap=True) as file:
        stored: dict[str, Any] = file.variables
        fields = {
            _unicode(name): _Field(
                variable.data.shape,
                variable.data.dtype,
                variable.data.copy,
                variable._attributes,
                [_unicode(dimension) for dimension in variable.dimensions],
                _DEFAULT_FILLS.get(variable.data.dtype.str[1:]),
            )
            for name, variable in stored.items()
        }
        yield "nc", fields


def _unicode(name: str) -> str:
    """Names are UTF-8 in the file, and SciPy reads them as Latin-1."""
    return name.encode("latin-1").decode(errors="replace")


@contextmanager
def _hierarchical(source: Source) -> Iterator[tuple[InputFormat, _Fields]]:
    with hdf5.opened(source) as nodes:
        datasets = {n: d for n, d in nodes.items() if hdf5.is_dataset(d) and d.shape is not None}
        paths = {dataset.id: name for name, dataset in datasets.items()}
        netcdf = any("_Netcdf4Dimid" in dataset.attrs for dataset in datasets.values())
        fields = {}
        for name, dataset in datasets.items():
            if hdf5.text_of(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension"):
                continue
            dimensions = [
                paths.get(dim[0].id, "") if len(dim) else hdf5.text_of(dim.label)
                for dim in dataset.dims
            ]
            load = partial(hdf5.load, dataset, source)
            fill = dataset.fillvalue if dataset.dtype.kind in "iuf" else None
            fields[name] = _Field(
                dataset.shape, dataset.dtype, load, dataset.attrs, dimensions, fill or None
            )
        yield "nc" if netcdf else "hdf5", fields


def _decoded(field: _Field, source: Source) -> Values:
    """Stored numbers as values: marks for gaps apply before scale and offset."""
    raw = field.load()
    marks = [*field.numbers("_FillValue"), *field.numbers("missing_value")]
    if "_FillValue" not in field.attributes and field.fill is not None and raw.itemsize > 1:
        marks.append(field.fill)
    gaps = np.zeros(raw.shape, bool)
    for mark in marks:
        gaps |= raw == (raw.dtype.type(mark) if raw.dtype.kind == "f" else mark)
    if field.text("_Unsigned").lower() == "true" and raw.dtype.kind == "i":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    invalid = _outside_valid_range(field, raw) & ~gaps
    if invalid.any():
        source.warn(
            "outside_valid_range",
            f"{np.count_nonzero(invalid):,} of the values are outside the valid range that the "
            "file declares, and were read as gaps.",
        )
    values = raw.astype(np.float64)
    values[gaps | invalid] = np.nan
    for scale in field.numbers("scale_factor")[:1]:
        values *= scale
    for offset in field.numbers("add_offset")[:1]:
        values += offset
    return values


def _outside_valid_range(field: _Field, raw: NDArray[Any]) -> NDArray[np.bool_]:
    both = field.numbers("valid_range")
    outside = np.zeros(raw.shape, bool)
    for bound, beyond in [
        (both[:1] if both.size == 2 else field.numbers("valid_min"), np.less),
        (both[1:] if both.size == 2 else field.numbers("valid_max"), np.greater),
    ]:
        # A bound of another type than the stored numbers is in units that cannot be known.
        if bound.size and bound.dtype.str[1:] == field.dtype.str[1:]:
            outside |= beyond(raw, bound.astype(raw.dtype)[0])
    return outside


def _dims(name: str, fields: _Fields, source: Source) -> tuple[list[Dim], Layout]:
    field = fields[name]
    if not any(field.dimensions):
        return variables.dims_from_vectors(fields, field.shape, source), Layout()
    dims: list[Dim] = []
    for mode, path in enumerate(field.dimensions):
        own = basename(path) or f"mode{mode}"
        dims.append(Dim(name=unused_name(own, (dim.name for dim in dims))))
    dims = renamed(dims, source.options)
    described = {name: field}
    numbers: dict[str, list[int | float]] = {}
    for mode, (path, size) in enumerate(zip(field.dimensions, field.shape, strict=True)):
        axis, own = fields.get(path), dims[mode].name
        if axis is None or axis.shape[:1] != (size,):
            continue
        labels = _labels(axis, source)
        if labels is None:
            source.warn(
                "unusable_coordinate",
                f"The coordinate {quote(path)} has repeats or gaps, so its mode has no labels.",
            )
            continue
        if dates := _dates(labels, axis):
            numbers[own] = [label for label in labels if not isinstance(label, str)]
        dims[mode], described[own] = Dim(name=own, labels=dates or labels), axis
    attributes = {
        key: {word: text for word in DESCRIPTIONS if (text := item.text(word))}
        for key, item in described.items()
    }
    return dims, Layout(coordinates=numbers, attributes=attributes)


def _labels(axis: _Field, source: Source) -> list[Label] | None:
    packed = "scale_factor" in axis.attributes or "add_offset" in axis.attributes
    values = _decoded(axis, source) if packed else axis.load()
    if values.ndim == 2 and values.dtype == "S1":
        values = np.array([b"".join(letters) for letters in values])
    return variables.labels_of(values) if values.ndim == 1 else None


def _dates(labels: list[Label], axis: _Field) -> list[Label] | None:
    """Times such as "days since 1950-01-01" as ISO dates, in the ordinary calendar only."""
    since = _SINCE.fullmatch(axis.text("units").lower())
    calendar = axis.text("calendar").lower() or "standard"
    if since is None or calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in since.groups()[1:])
    try:
        origin = datetime(year, month, day, hour, minute, second)
        unit = _SECONDS[since[1]]
        times = [origin + timedelta(seconds=round(float(label) * unit)) for label in labels]
    except (ValueError, OverflowError):
        return None
    if min(origin, *times).year < 1583 and calendar != "proleptic_gregorian":
        return None
    return variables.labels_of(np.array(iso_dates(times)))
