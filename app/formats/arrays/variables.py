"""Files that hold several named arrays: which is the tensor, its mask and its labels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.errors import FormatError, listing, quote
from app.formats.intake.source import Source
from app.formats.labelled.cells import Cells, DenseCells
from app.formats.labelled.dims import find_name, plain_dims, renamed, repeated, usable_labels
from app.formats.labelled.gaps import BlankedCells, missing_numbers
from app.formats.labelled.model import Dim, InputFormat, Label, LabelledTensor, Reading

# The names of the arrays in the files that this package writes.
COMPLETED, FILLED, DIMS, LABELS = "completed", "filled", "dims", "labels_{}"


@dataclass(frozen=True)
class Variable:
    """An array whose values are not read until they are needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Variable":
        return cls(array.shape, array.dtype, lambda: array)

    @property
    def order(self) -> int:
        return sum(size > 1 for size in self.shape)


Variables = Mapping[str, Variable]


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
    """The names that could be the tensor."""
    return [
        name
        for name, variable in variables.items()
        if len(variable.shape) > 1 and prod(variable.shape) > 1 and variable.dtype.kind in "biufc"
    ]


def choose(variables: Variables, source: Source) -> str:
    """The variable asked for, or else the only one that is likely to be meant."""
    if source.options.variable is not None:
        names = list(variables)
        wanted = source.options.variable
        names = names if wanted in names else candidates(variables) or names
        return names[find_name(wanted, names, "variable", "variable")]
    helpers = {"mask", FILLED, (source.options.mask or "mask").casefold()}
    names = [name for name in candidates(variables) if name.casefold() not in helpers]
    names = [name for name in names if variables[name].dtype.kind != "b"] or names
    for order in (3, 2):
        names = [name for name in names if variables[name].order >= order] or names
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
    raise FormatError(f"The file has no numeric array with 2 or more modes of its own.{found}")


def checked(variables: Variables, name: str, source: Source) -> Variable:
    variable = variables[name]
    check_real(variable.dtype, f"The variable {quote(name)}")
    source.limits.check_shape(variable.shape)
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


def labels_of(array: NDArray[Any]) -> list[Label] | None:
    """A vector as labels, if it can serve."""
    flat = array.reshape(-1)
    labels: list[Label]
    if flat.dtype.kind == "f":
        # By way of text, so that a single-precision 0.1 is not labelled 0.10000000149.
        labels = [float(str(number)) for number in flat]
    elif flat.dtype.kind in "iu":
        labels = flat.tolist()
    elif flat.dtype.kind in "USOM":
        texts = (
            item.decode(errors="replace") if isinstance(item, bytes) else item for item in flat
        )
        labels = [str(text).strip("\0 ") for text in texts]
    else:
        return None
    return labels if usable_labels(labels) else None


def dims_from_vectors(variables: Variables, shape: Sequence[int], source: Source) -> list[Dim]:
    """Label a mode with the vector named for it, or with the only one that can be its axis."""
    vectors = {
        name: labels
        for name, variable in variables.items()
        if variable.order <= 1
        and prod(variable.shape) in (*shape, len(shape))
        and variable.dtype.kind in "iufUSM"
        and (labels := labels_of(variable.load())) is not None
    }
    names = vectors.pop(DIMS, [])
    named = len(names) == len(shape) and all(isinstance(name, str) and name for name in names)
    dims = [Dim(name=str(name)) for name in names] if named else plain_dims(len(shape))
    dims = renamed(dims, source.options)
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
        else plain_dims(len(shape))
    )


def _is_axis(labels: Sequence[Label]) -> bool:
    if isinstance(labels[0], str):
        return len(labels) > 1
    steps = np.diff(np.array(labels, float))
    return len(labels) > 3 and bool((steps > 0).all() or (steps < 0).all())


def array_cells(cells: Cells, source: Source) -> Cells:
    """An array's cells under the `missing` and `shape` options."""
    if source.options.sizes not in (None, cells.shape):
        raise FormatError(
            f"The array has the shape {list(cells.shape)}. Leave `shape` out.", option="shape"
        )
    return BlankedCells(cells, missing_numbers(source.options))


def report(format: InputFormat, variables: Variables, name: str, mask: str | None) -> Reading:
    choices = {"variable": candidates(variables), "mask": mask_candidates(variables, name)}
    offered = {option: names for option, names in choices.items() if names}
    return Reading(format=format, variable=name, mask=mask, candidates=offered)


def read_variable(
    format: InputFormat, variables: Variables, name: str, source: Source
) -> LabelledTensor:
    """The tensor in a file whose arrays do not describe their own modes."""
    variable = checked(variables, name, source)
    mask = choose_mask(variables, name, source)
    cells = DenseCells.of(masked(variable.load(), variables, mask))
    dims = dims_from_vectors(variables, variable.shape, source)
    return LabelledTensor(array_cells(cells, source), dims, report(format, variables, name, mask))


def label_array(labels: Sequence[Label]) -> NDArray[Any]:
    """Labels as an array of numbers where that loses nothing, and otherwise of text."""
    array = np.array(labels)
    return array if array.dtype.kind in "iuf" else np.array([str(label) for label in labels])


def dim_arrays(dims: Sequence[Dim]) -> dict[str, NDArray[Any]]:
    """Mode names and labels, as `dims_from_vectors` reads them back."""
    labelled = {LABELS.format(k): label_array(d.labels) for k, d in enumerate(dims) if d.labels}
    return {DIMS: np.array([dim.name for dim in dims]), **labelled}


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
