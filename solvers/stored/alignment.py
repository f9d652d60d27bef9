"""Matches new data to a stored model: new slices along one mode, and the others by label."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.algebra import Indices
from solvers.axes import Axis
from solvers.errors import InputError
from solvers.records import listing


@dataclass(frozen=True)
class Alignment:
    mode: int
    """The model's mode along which the slices are new."""
    order: tuple[int, ...]
    """For each of the model's modes, the new data's mode: the argument of `transpose`."""
    places: tuple[Indices, ...]
    """For each of the model's modes, where each given slice lies in the model; -1 if it is new."""


def align(
    known: Sequence[Axis],
    known_shape: Sequence[int],
    given: Sequence[Axis],
    shape: Sequence[int],
    growing: Sequence[int] = (),
) -> Alignment:
    """Raises `InputError`, naming the labels, unless at most one mode has new slices.

    If the model's `growing` modes are given, those may all have, and no other.
    """
    if len(given) != len(known):
        raise InputError(
            f"the model has {len(known)} modes ({_names(known)}), and these data have "
            f"{len(given)} ({_names(given)}): give new slices in the form of the first data"
        )
    names = [axis.name for axis in given]
    same_names = sorted(names) == sorted(axis.name for axis in known) == sorted(set(names))
    order = tuple(names.index(a.name) if same_names else k for k, a in enumerate(known))
    places = [
        _places(axis, size, given[mode], shape[mode])
        for axis, size, mode in zip(known, known_shape, order, strict=True)
    ]
    growing = growing or [_growing_mode(known, known_shape, places)]
    free = " and ".join(repr(known[mode].name) for mode in growing)
    for mode, own in enumerate(places):
        if mode not in growing and (own < 0).any():
            which = free if len(growing) > 1 else f"one mode, here {free},"
            raise _unknown(known[mode], known_shape[mode], given[order[mode]], own, which)
    mode = growing[0]
    if known[mode].labels is None or given[order[mode]].labels is None:
        places[mode] = np.full_like(places[mode], -1)
    return Alignment(mode, order, tuple(places))


def _places(known: Axis, known_size: int, given: Axis, size: int) -> Indices:
    if known.labels is None or given.labels is None:
        return np.arange(size) if size == known_size else np.full(size, -1)
    # One moment may be spelt in two ways, and a label may come as a number or as its text.
    by_position = known.positions is not None and given.positions is not None
    by_position &= known.time == given.time
    keys = [
        np.asarray(axis.positions).tolist() if by_position else list(map(str, axis.labels or ()))
        for axis in (known, given)
    ]
    lookup = {key: index for index, key in enumerate(keys[0])}
    return np.array([lookup.get(key, -1) for key in keys[1]], dtype=np.intp)


def _growing_mode(known: Sequence[Axis], shape: Sequence[int], places: Sequence[Indices]) -> int:
    def likelihood(mode: int) -> tuple[bool, bool, float, bool, int]:
        axis, new = known[mode], float(np.mean(places[mode] < 0))
        return axis.kind != "variables", new > 0, new, axis.time, -mode

    return max(range(len(shape)), key=likelihood)


def _unknown(known: Axis, size: int, given: Axis, places: Indices, growing: str) -> InputError:
    rule = f"Only {growing} may have new slices"
    if known.labels is None or given.labels is None:
        return InputError(
            f"mode {known.name!r} has {len(places)} slices, and the model's has {size}. "
            f"{rule}: without labels, the others must keep their lengths"
        )
    unknown = listing([repr(given.label(index)) for index in np.flatnonzero(places < 0).tolist()])
    return InputError(
        f"the model does not know {unknown} in mode {known.name!r}. "
        f"{rule}: correct or remove those labels, or fit again with them"
    )


def _names(axes: Sequence[Axis]) -> str:
    return ", ".join(repr(axis.name) for axis in axes)
