"""Variables on named dimensions, as netCDF, HDF5 and Zarr hold them: to a tensor, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from posixpath import basename, dirname, join

import numpy as np

from app.formats.arrays import variables
from app.formats.arrays.cf import Field, dates
from app.formats.arrays.filling import Fills
from app.formats.intake.source import Source
from tensorfill.reading.cells import DenseCells
from tensorfill.reading.dims import find_name, repeated, unused_name
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.model import (
    Dim,
    ExtraColumn,
    InputFormat,
    Label,
    LabelledTensor,
    Layout,
    Reading,
)

DESCRIPTIONS = ("units", "calendar", "long_name", "standard_name", "axis", "positive")
_REFERENCES = ("bounds", "climatology", "coordinates", "ancillary_variables")

Fields = Mapping[str, Field]


def read_grid(format: InputFormat, fields: Fields, source: Source) -> LabelledTensor:
    data = _data(fields, source)
    names = _chosen(data, source)
    name, several = names[0], len(names) > 1
    if fields[name].dims is not None:
        return variables.read_variable(format, data, name, source)
    shape = variables.checked(data, name, source).shape
    if several:
        _check_together(names, data, source)
    # A land mask beside the data is not a statement about which cells were observed.
    fitting = {key: other for key, other in data.items() if other.shape == shape}
    mask = variables.choose_mask(data if source.options.mask else fitting, name, source)
    array = np.empty((*shape, len(names)))
    for place, each in enumerate(names):
        array[..., place] = variables.masked(fields[each].decoded(source), data, mask)
    cells = variables.array_cells(DenseCells.of(array if several else array[..., 0]), source)
    dims, layout = _modes(names, fields, source)
    reading = variables.report(format, data, name, mask)
    update: dict[str, object] = {"layout": layout}
    if several:
        update |= {"variable": None, "variables": names}
    elif format != "hdf5":
        update["value_column"] = basename(name)
    return LabelledTensor(cells, dims, reading.model_copy(update=update))


def put_grid(fields: Fields, fills: Fills, reading: Reading) -> dict[str, tuple[Fills, int]]:
    """Store the answer. For each variable, its share and how many values had to be clipped."""
    if reading.variables is None:
        shares = {reading.variable or "": fills}
    else:
        shares = {
            name: replace(fills, values=fills.values[..., at], filled=fills.filled[..., at])
            for at, name in enumerate(reading.variables)
        }
    shares = {name: _extended(share, fields[name]) for name, share in shares.items()}
    return {name: (share, fields[name].put(share)) for name, share in shares.items()}


def _extended(share: Fills, variable: Field) -> Fills:
    """A tensor that an earlier release stored may end before the file's unwritten records."""
    if share.values.size == prod(variable.shape):
        return share
    own = share.values.shape[: len(variable.shape)]
    widths = [(0, size - read) for size, read in zip(variable.shape, own, strict=True)]
    values = np.pad(share.values.reshape(own), widths, constant_values=np.nan)
    return replace(share, values=values, filled=np.pad(share.filled.reshape(own), widths))


def _data(fields: Fields, source: Source) -> Fields:
    """The variables that do not just describe others, and any that were asked for."""
    auxiliary = {
        word for item in fields.values() for key in _REFERENCES for word in item.text(key).split()
    }
    words = [source.options.mask or "mask", *(source.options.variable or "").split(",")]
    asked = {word.strip(" /").casefold() for word in words}
    return {
        name: item
        for name, item in fields.items()
        if asked & {name.casefold(), basename(name).casefold()}
        or not (basename(name) in auxiliary or name in item.dimensions or _is_scale(item))
    }


def _is_scale(item: Field) -> bool:
    return len(item.shape) == 1 and item.text("CLASS") == "DIMENSION_SCALE"


def _chosen(data: Fields, source: Source) -> list[str]:
    """The variables asked for, or else all the likely ones if they share a grid."""
    wanted = source.options.variable
    if wanted is None:
        names = variables.likeliest(data, source)
        flags = {n for n in names if {"flag_values", "flag_masks"} & set(data[n].attributes)}
        names = [name for name in names if name not in flags] or names
        grids = {(data[name].dimensions, data[name].shape) for name in names}
        dimensions = data[names[0]].dimensions if names else ()
        if len(names) == 1 or (len(grids) == 1 and dimensions and all(dimensions)):
            return names
    elif wanted not in data and "," in wanted:
        known = variables.candidates(data)
        asked = (name.strip() for name in wanted.split(","))
        found = (known[find_name(name, known, "variable", "variable")] for name in asked)
        return list(dict.fromkeys(found))
    return [variables.choose(data, source)]


def _check_together(names: list[str], data: Fields, source: Source) -> None:
    first = data[names[0]]
    for name in names:
        other = variables.checked(data, name, source)
        if (other.shape, data[name].dimensions) != (first.shape, first.dimensions) or other.dims:
            raise FormatError(
                f"The variables {quote(names[0])} and {quote(name)} are not on one grid. "
                "Give `variable` those that have the same dimensions, or one alone.",
                option="variable",
                candidates=names,
            )
    try:
        source.limits.check_shape((*first.shape, len(names)))
    except FormatError as error:
        raise type(error)(
            f"The variables {listing(names)} are too much for one tensor. Choose some with "
            f"`variable`. {error}",
            option="variable",
            candidates=names,
        ) from None


@dataclass
class _Mode:
    dim: Dim
    axis: Field | None = None
    numbers: list[int | float] | None = None
    """The coordinate as it is stored, where the labels differ from that."""
    extras: dict[str, list[Label | None]] = field(default_factory=dict)


def _modes(names: list[str], fields: Fields, source: Source) -> tuple[list[Dim], Layout]:
    own, options = fields[names[0]], source.options
    last = []
    if len(names) > 1:
        short = [basename(name) for name in names]
        labels: list[Label] = list(names if repeated(short) else short)
        taken = map(basename, own.dimensions)
        last = [Dim(name=unused_name("variable", taken), labels=labels, kind="variables")]
    if not any(own.dimensions):
        others = {key: item for key, item in fields.items() if key not in names}
        shape = (*own.shape, *[len(names)] * len(last))
        dims = variables.dims_from_vectors(others, shape, source)
        return [*dims[: len(dims) - len(last)], *last], Layout()
    modes: list[_Mode] = []
    for place, path in enumerate(own.dimensions):
        name = unused_name(basename(path) or f"mode{place}", (mode.dim.name for mode in modes))
        modes.append(_mode(Dim(name=name), place, names[0], fields, source))
    dims = variables.tensor_dims([*(mode.dim for mode in modes), *last], options)
    described = {name: fields[name] for name in names}
    described |= {dim.name: mode.axis for dim, mode in zip(dims, modes, strict=False) if mode.axis}
    return dims, Layout(
        coordinates={d.name: m.numbers for d, m in zip(dims, modes, strict=False) if m.numbers},
        attributes={
            key: {word: text for word in DESCRIPTIONS if (text := item.text(word))}
            for key, item in described.items()
        },
        extras=[
            ExtraColumn(name=unused_name(name, (d.name for d in dims)), mode=place, values=values)
            for place, mode in enumerate(modes)
            for name, values in mode.extras.items()
        ],
    )


def _mode(dim: Dim, place: int, name: str, fields: Fields, source: Source) -> _Mode:
    """Labels come from the mode's coordinate or, failing that, from names such as a station's."""
    own = fields[name]
    path, size = own.dimensions[place], own.shape[place]
    beside = {
        word: (item, values)
        for word in own.text("coordinates").split()
        if (item := fields.get(join(dirname(name), word)) or fields.get(word)) is not None
        and item.dimensions[:1] == (path,)
        and (len(item.shape) == 1 or item.dtype == "S1")
        and (values := item.vector(source)).shape == (size,)
    }
    axis = fields.get(path)
    if axis is not None and axis.shape[:1] == (size,):
        values = axis.vector(source)
        if values.ndim != 1 or variables.labels_of(values) is None:
            source.warn(
                "unusable_coordinate",
                f"The coordinate {quote(path)} has repeats or gaps, so its mode has no labels.",
            )
            axis = None
    else:
        naming = [
            word
            for word, (item, values) in beside.items()
            if (values.dtype.kind not in "biuf" or item.text("cf_role") or dates(item, values))
            and variables.labels_of(values)
        ]
        naming.sort(key=lambda word: not beside[word][0].text("cf_role"))
        axis, values = beside[naming[0]] if naming else (None, np.empty(0))
    mode = _Mode(dim, axis)
    for word, (item, vector) in beside.items():
        if word != basename(path):
            found = dates(item, vector)
            mode.extras[word] = [*found[0]] if found else variables.cells_of(vector)
    if axis is None:
        return mode
    if found := dates(axis, values):
        mode.dim = Dim(name=dim.name, labels=found[0], kind="line", time=True, positions=found[1])
    else:
        measured = values.dtype.kind in "iuf" and any(map(axis.text, ("axis", "positive")))
        labels = variables.labels_of(values)
        mode.dim = Dim(name=dim.name, labels=labels, kind="line" if measured else None)
    if values.dtype.kind in "iuf" and values.tolist() != mode.dim.labels:
        mode.numbers = values.tolist()
    return mode
