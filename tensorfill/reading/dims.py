"""Naming modes, and finding cells by their labels."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from math import isfinite

import numpy as np

from solvers.algebra import Indices
from tensorfill.reading.errors import FormatError, listing, quote
from tensorfill.reading.gaps import as_number
from tensorfill.reading.model import Dim, Label
from tensorfill.reading.options import ReadOptions


def plain_dims(modes: int) -> list[Dim]:
    return [Dim(name=f"mode{mode}") for mode in range(modes)]


def renamed(dims: Sequence[Dim], options: ReadOptions) -> list[Dim]:
    """An array's modes under the names in the `dims` option."""
    names = options.dim_names
    if names is None:
        return list(dims)
    if len(names) != len(dims):
        raise FormatError(
            f"`dims` gives {len(names)} names, but the tensor has {len(dims)} modes. "
            "Give one name for each mode.",
            option="dims",
        )
    known = [dim.name for dim in dims]
    if any(name in known and name != own for name, own in zip(names, known, strict=True)):
        raise FormatError(
            f"`dims` names an array's modes and does not reorder them; they are {listing(known)}. "
            "Give them in that order, or leave `dims` out.",
            option="dims",
        )
    return [dim.model_copy(update={"name": name}) for dim, name in zip(dims, names, strict=True)]


def check_dims(dims: Sequence[Dim], shape: Sequence[int]) -> None:
    names = [dim.name for dim in dims]
    if not all(names) or repeated(names) is not None:
        raise FormatError(
            f"The modes are named {listing(names)}. Give each a name of its own.", option="dims"
        )
    for dim, size in zip(dims, shape, strict=True):
        _check_text([dim.name, *(dim.labels or [])])
        _check_line(dim, size)
        if dim.labels is None:
            continue
        if len(dim.labels) != size:
            raise FormatError(
                f"Mode {quote(dim.name)} has size {size:,} but {len(dim.labels):,} labels. "
                "Give one label for each index."
            )
        if not usable_labels(dim.labels):
            raise FormatError(
                f"The labels of mode {quote(dim.name)} repeat or are not finite. "
                "Give each index a label of its own."
            )


def _check_line(dim: Dim, size: int) -> None:
    for what, numbers in (("positions", dim.positions), ("clock", dim.clock)):
        if numbers is not None and (len(numbers) != size or not np.isfinite(numbers).all()):
            raise FormatError(
                f"Mode {quote(dim.name)} has size {size:,}. Give that many finite numbers as its "
                f"`{what}`, or leave them out."
            )
    if (dim.time or dim.positions is not None) and dim.kind not in (None, "line"):
        raise FormatError(
            f"Mode {quote(dim.name)} is of the kind {dim.kind}, and only a line has `time` or "
            "`positions`. Leave them out, or set `kind` to line."
        )
    if dim.clock is not None and (dim.positions is None or not dim.time):
        raise FormatError(f"Mode {quote(dim.name)} has a `clock`. Give `time` and `positions` too.")


def _check_text(labels: Iterable[Label]) -> None:
    text = "".join(label for label in labels if isinstance(label, str))
    if "\0" in text or text.encode(errors="replace").decode() != text:
        raise FormatError("A name or label holds a NUL or a broken Unicode character. Remove it.")


def usable_labels(labels: Sequence[Label]) -> bool:
    finite = all(isfinite(label) for label in labels if isinstance(label, float))
    return finite and len(set(labels)) == len(labels)


def repeated(names: Iterable[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def unused_name(name: str, taken: Iterable[str]) -> str:
    """The name, with underscores added until it differs from all those taken."""
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += "_"
    return name


def find_name(name: str, names: Sequence[str], option: str, kind: str) -> int:
    """The place of the name that an option asks for; letter case matters only to break a tie."""
    if name in names:
        return names.index(name)
    close = [place for place, other in enumerate(names) if _folded(other) == _folded(name)]
    if len(close) == 1:
        return close[0]
    raise FormatError(
        f"The file has no {kind} {quote(name)}. Choose `{option}` from {listing(names)}.",
        option=option,
        candidates=names,
    )


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold().lstrip("/")


def describe_cell(dims: Sequence[Dim], index: Sequence[int]) -> str:
    return ", ".join(
        f"{dim.name}={describe_label(dim, int(at))}" for dim, at in zip(dims, index, strict=True)
    )


def describe_label(dim: Dim, index: int) -> str:
    label = index if dim.labels is None else dim.labels[index]
    if isinstance(label, float):
        return str(float(f"{label:.12g}"))
    return quote(label) if isinstance(label, str) else str(label)


def label_indices(
    dims: Sequence[Dim], shape: Sequence[int], rows: Iterable[Sequence[Label]]
) -> Indices:
    """One row of indices for each row of labels. A mode without labels takes indices."""
    finders = [_Finder(dim, size) for dim, size in zip(dims, shape, strict=True)]
    indices = array("q")
    for number, row in enumerate(rows):
        if len(row) != len(dims):
            raise FormatError(
                f"labels[{number}] has {len(row)} labels. "
                f"Give one for each of the modes {listing([dim.name for dim in dims])}."
            )
        for mode, label in enumerate(row):
            index = finders[mode].find(label)
            if index is None:
                known = dims[mode].labels
                remedy = f"one of {listing(known)}" if known else f"an index below {shape[mode]}"
                raise FormatError(
                    f"labels[{number}]: mode {quote(dims[mode].name)} has no label "
                    f"{quote(label)}. Give {remedy}."
                )
            indices.append(index)
    return np.array(indices, np.intp).reshape(-1, len(dims))


class _Finder:
    """Takes 2000 for "2000" and the reverse, but never 7 for "007"."""

    def __init__(self, dim: Dim, size: int) -> None:
        self.size = size
        self.places = {label: index for index, label in enumerate(dim.labels or [])}

    def find(self, label: Label) -> int | None:
        if (place := self.places.get(label)) is not None:
            return place
        number = as_number(label)
        whole = int(number) if number is not None and number.is_integer() else None
        if not self.places:
            return whole if whole is not None and 0 <= whole < self.size else None
        spellings: list[Label] = [label]
        if number is not None:
            as_text = [str(label), str(number), str(number).removesuffix(".0")]
            spellings += [number] if isinstance(label, str) else as_text
        return next((self.places[form] for form in spellings if form in self.places), None)
