"""Files that hold several named arrays: which is the tensor, its mask and its labels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf, isfinite, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.filling import nearest
from app.formats.errors import NotFillable
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from tensorfill.reading.cells import Cells, DenseCells, to_array
from tensorfill.reading.dims import (
    find_name,
    plain_dims,
    renamed,
    repeated,
    unused_name,
    usable_labels,
)
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.gaps import BlankedCells, missing_numbers
from tensorfill.reading.model import FILLED, Dim, InputFormat, Label, LabelledTensor, Reading
from tensorfill.reading.options import ReadOptions

# The names of the arrays in the files that this package writes.
COMPLETED, DIMS, LABELS = "completed", "dims", "labels_{}"


def _read_only(array: NDArray[Any]) -> None:
    raise NotFillable("The array cannot be written back.")


@dataclass(frozen=True)
class Variable:
    """An array whose values are not read until they are needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]
    _: KW_ONLY
    store: Callable[[NDArray[Any]], None] = _read_only
    """Replaces the values, in a file that was opened to be filled."""
    dims: Callable[[], list[Dim]] | None = None
    """Its modes, if it describes them itself."""
    joined: bool = False
    """Whether it is made of several of the file's arrays."""

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Variable":
        return cls(array.shape, array.dtype, lambda: array)

    @property
    def order(self) -> int:
        return sum(size > 1 for size in self.shape)


Variables = Mapping[str, Variable]


def stacked(parts: Sequence[Variable], axis: int) -> Variable:
    """Arrays of one shape as the slices of a new mode."""

    def store(array: NDArray[Any]) -> None:
        for part, values in zip(parts, np.moveaxis(array, axis, 0), strict=True):
            part.store(values if part.dtype == array.dtype else nearest(values, part.dtype))

    shape = (*parts[0].shape[:axis], len(parts), *parts[0].shape[axis:])
    dtype = np.result_type(*{part.dtype for part in parts})
    return Variable(
        shape, dtype, lambda: np.stack([p.load() for p in parts], axis), store=store, joined=True
    )


def check_real(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind in "biuf":
        return
    reasons = {
        "c": "holds complex values. Send the real part or the magnitude",
        "O": "holds pickled Python objects, which are never loaded. Save it as a numeric array",
    }
    reason = reasons.get(dtype.kind, f"holds values of type {quote(dtype)}. Send real numbers")
    raise FormatError(f"{what} {reason}.")


def candidates(variables: Variables) -> list[str]:
    """The names that could be the tensor. Vectors are series, where there is nothing more."""
    numeric = [n for n, v in variables.items() if prod(v.shape) > 1 and v.dtype.kind in "biufc"]
    return [name for name in numeric if len(variables[name].shape) > 1] or numeric


def likeliest(variables: Variables, source: Source) -> list[str]:
    """The candidates that are no masks and have the most modes, up to three."""
    if COMPLETED in variables and FILLED in variables:
        return [COMPLETED]
    helpers = {"mask", FILLED, (source.options.mask or "mask").casefold()}
    names = [name for name in candidates(variables) if name.casefold() not in helpers]
    names = [name for name in names if variables[name].dtype.kind != "b"] or names
    # Slices saved one by one give way to a whole tensor, and to any array that is larger.
    whole = [variables[name] for name in names if not variables[name].joined]
    least = max((inf if v.order > 2 else prod(v.shape) for v in whole), default=0)
    names = [n for n in names if not variables[n].joined or prod(variables[n].shape) > least]
    for order in (3, 2):
        names = [name for name in names if variables[name].order >= order] or names
    return names


def choose(variables: Variables, source: Source) -> str:
    """The variable asked for, or else the only one that is likely to be meant."""
    if source.options.variable is not None:
        names = list(variables)
        wanted = source.options.variable
        names = names if wanted in names else candidates(variables) or names
        return names[find_name(wanted, names, "variable", "variable")]
    names = likeliest(variables, source)
    if len(names) > 1 and all(variables[name].order == 1 for name in names):
        series = [n for n in names if not _is_axis(labels_of(variables[n].load()) or [0])]
        names = series if len(series) == 1 else names
    if len(names) > 1:
        shapes = (" x ".join(map(str, variables[name].shape)) for name in names)
        described = [f"{name} ({shape})" for name, shape in zip(names, shapes, strict=True)]
        raise FormatError(
            f"The file holds several arrays: {listing(described)}. Choose one with `variable`.",
            option="variable",
            candidates=names,
        )
    if names or len(variables) == 1:
        return (names or list(variables))[0]
    for name, variable in variables.items():
        if variable.dtype.kind == "O":
            check_real(variable.dtype, f"The variable {quote(name)}")
    found = f" It holds {listing(list(variables))}." if variables else ""
    raise FormatError(f"The file has no numeric array of its own.{found}")


def tensor_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """A vector is a single series."""
    return (*shape, 1) if len(shape) == 1 else tuple(shape)


def tensor_dims(dims: Sequence[Dim], options: ReadOptions) -> list[Dim]:
    """The modes for `tensor_shape`, under the names in the `dims` option."""
    if len(dims) != 1:
        return renamed(dims, options)
    first = dims[0] if len(options.dim_names or ()) != 1 else renamed(dims, options)[0]
    both = [first, Dim(name=unused_name("series", [first.name]))]
    return both if len(options.dim_names or ()) == 1 else renamed(both, options)


def checked(variables: Variables, name: str, source: Source) -> Variable:
    variable = variables[name]
    check_real(variable.dtype, f"The variable {quote(name)}")
    source.limits.check_shape(tensor_shape(variable.shape))
    return variable


def mask_candidates(variables: Variables, name: str) -> list[str]:
    shape = variables[name].shape
    return [
        other
        for other in candidates(variables)
        if other != name and variables[other].shape == shape
    ]


def choose_mask(variables: Variables, name: str, source: Source) -> str | None:
    """The mask asked for, or else the variable called `mask`. An empty option means none."""
    others = [other for other in variables if other != name]
    if source.options.mask is not None:
        wanted = source.options.mask
        return others[find_name(wanted, others, "mask", "variable")] if wanted else None
    if name == COMPLETED and FILLED in variables:  # Such a mask tells of the upload before it.
        return None
    mask = next((other for other in others if other.casefold() == "mask"), None)
    unused = [
        other
        for other in mask_candidates(variables, name)
        if variables[other].dtype.kind == "b" and other != FILLED
    ]
    if mask is None and unused:
        source.warn(
            "unused_mask",
            f"The file also holds {listing(unused)}, of true and false values. "
            "If one is true where a cell is observed, name it with `mask`.",
        )
    return mask


def masked(array: NDArray[Any], variables: Variables, mask: str | None) -> NDArray[Any]:
    """The array with NaN where the mask is false."""
    if mask is None:
        return array
    variable = variables[mask]
    remedy = "Name another with `mask`, or give an empty `mask` to use none."
    check_real(variable.dtype, f"The mask {quote(mask)}")
    if variable.shape != array.shape:
        raise FormatError(
            f"The mask {quote(mask)} has the shape {list(variable.shape)}, and the tensor "
            f"{list(array.shape)}. {remedy}",
            option="mask",
        )
    flags = variable.load()
    if ((flags != 0) & (flags != 1)).any():
        raise FormatError(
            f"The mask {quote(mask)} holds values other than 0 and 1. {remedy}", option="mask"
        )
    return np.where(flags != 0, array, np.float64("nan"))


def cells_of(array: NDArray[Any]) -> list[Label | None]:
    """A vector as a table shows it, with None for what is not finite or of no such type."""
    flat = array.reshape(-1)
    if flat.dtype.kind == "f":
        # By way of text, so that a single-precision 0.1 is not labelled 0.10000000149.
        return [float(str(number)) if isfinite(number) else None for number in flat]
    if flat.dtype.kind in "iu":
        return list(flat.tolist())
    if flat.dtype.kind == "M":
        # Without the time where it is always midnight, and without fractions that are all zero.
        unit = next((u for u in ("D", "s", "us") if (flat.astype(f"M8[{u}]") == flat).all()), "ns")
        return list(np.datetime_as_string(flat.astype(f"M8[{unit}]")).tolist())
    if flat.dtype.kind in "USOT":
        texts = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in flat)
        return [str(text).strip("\0 ") for text in texts]
    return [None] * len(flat)


def labels_of(array: NDArray[Any]) -> list[Label] | None:
    """A vector as labels, if it can serve."""
    labels = [cell for cell in cells_of(array) if cell is not None]
    return labels if len(labels) == array.size and usable_labels(labels) else None


def dims_from_vectors(variables: Variables, shape: Sequence[int], source: Source) -> list[Dim]:
    """Label a mode with the vector named for it, or with the only one that can be its axis."""
    vectors = {
        name: labels
        for name, variable in variables.items()
        if variable.order <= 1
        and prod(variable.shape) in (*shape, len(shape))
        and variable.dtype.kind in "iufUSMT"
        and (labels := labels_of(variable.load())) is not None
    }
    names = vectors.pop(DIMS, [])
    named = len(names) == len(shape) and all(isinstance(name, str) and name for name in names)
    dims = [Dim(name=str(name)) for name in names] if named else plain_dims(len(shape))
    dims = tensor_dims(dims, source.options)
    for mode, size in enumerate(shape):
        name = dims[mode].name
        fitting = {key: labels for key, labels in vectors.items() if len(labels) == size}
        axes = [key for key, labels in fitting.items() if _is_axis(labels)]
        if (key := LABELS.format(mode)) in fitting or (key := name) in fitting:
            dims[mode] = Dim(name=name, labels=fitting[key])
        elif len(axes) == 1 and shape.count(size) == 1 and not named:
            name = name if source.options.dims else axes[0]
            dims[mode] = Dim(name=name, labels=fitting[axes[0]])
    return (
        dims
        if source.options.dims or not repeated(d.name for d in dims)
        else tensor_dims(plain_dims(len(shape)), source.options)
    )


def _is_axis(labels: Sequence[Label]) -> bool:
    if isinstance(labels[0], str):
        return len(labels) > 1
    steps = np.diff(np.array(labels, float))
    return len(labels) > 3 and bool((steps > 0).all() or (steps < 0).all())


def array_cells(cells: DenseCells, source: Source) -> Cells:
    """An array's cells under the `missing` and `shape` options."""
    shape = tensor_shape(cells.shape)
    if source.options.sizes not in (None, cells.shape, shape):
        raise FormatError(
            f"The array has the shape {list(cells.shape)}. Leave `shape` out.", option="shape"
        )
    return BlankedCells(DenseCells(shape, cells.values), missing_numbers(source.options))


def report(format: InputFormat, variables: Variables, name: str, mask: str | None) -> Reading:
    choices = {"variable": candidates(variables), "mask": mask_candidates(variables, name)}
    offered = {option: names for option, names in choices.items() if names}
    return Reading(format=format, variable=name, mask=mask, candidates=offered)


def read_variable(
    format: InputFormat, variables: Variables, name: str, source: Source
) -> LabelledTensor:
    """The tensor in a file that follows no convention for gaps or coordinates."""
    variable = checked(variables, name, source)
    mask = choose_mask(variables, name, source)
    cells = DenseCells.of(masked(variable.load(), variables, mask))
    if variable.dims is None:
        others = {key: other for key, other in variables.items() if key != name}
        dims = dims_from_vectors(others, variable.shape, source)
    else:
        dims = tensor_dims(variable.dims(), source.options)
    return LabelledTensor(array_cells(cells, source), dims, report(format, variables, name, mask))


def label_array(labels: Sequence[Label]) -> NDArray[Any]:
    """Labels as an array of numbers where that loses nothing, and otherwise of text."""
    array = np.array(labels)
    return array if array.dtype.kind in "iuf" else np.array([str(label) for label in labels])


def dim_arrays(dims: Sequence[Dim]) -> dict[str, NDArray[Any]]:
    """Mode names and labels, as `dims_from_vectors` reads them back."""
    labelled = {LABELS.format(k): label_array(d.labels) for k, d in enumerate(dims) if d.labels}
    return {DIMS: np.array([dim.name for dim in dims]), **labelled}


def additions(answer: Answer) -> dict[str, NDArray[Any]]:
    """What a download as npz or MAT holds, whatever the upload did."""
    filled = np.concatenate(list(answer.filled())).reshape(answer.shape)
    return {COMPLETED: to_array(answer), FILLED: filled, **dim_arrays(answer.dims)}


def displaced(held: Sequence[str], added: Iterable[str], reading: Reading) -> dict[str, str]:
    """New names for those of the upload's arrays that have the name of an addition."""
    if reading.variable == COMPLETED and FILLED in held:  # An earlier answer's are replaced.
        return {}
    return {name: unused_name(name, held) for name in added if name in held}


def typed_labels(labels: Sequence[Label]) -> list[Label]:
    """Labels from a text file as numbers, if all would be written just as they were typed."""
    try:
        numbers: list[Label] = [float(x) if "." in str(x) else int(x) for x in labels]
    except ValueError:
        return list(labels)
    exact = all(
        str(number) == str(x) and len(str(x)) < 16
        for number, x in zip(numbers, labels, strict=True)
    )
    return numbers if exact and usable_labels(numbers) else list(labels)
