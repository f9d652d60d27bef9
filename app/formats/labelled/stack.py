"""Several files or sheets as one tensor: each is a sample, or a stretch such as a month.

A mode has every label that any part has, so parts on different grids leave gaps in each other.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.errors import NotFillable
from app.formats.labelled.answer import Answer
from solvers.axes import Axis
from solvers.cells import Censored
from solvers.summary import Notice
from tensorfill.reading.axes import axes_of
from tensorfill.reading.cells import DenseCells, to_array
from tensorfill.reading.dims import unused_name, usable_labels
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import Dim, Label, LabelledTensor, Reading
from tensorfill.reading.options import Limits


@dataclass(frozen=True)
class _Mode:
    dim: Dim
    size: int
    places: list[NDArray[Any]]
    """For each part, where its indices lie in the mode."""
    divided: bool = False
    """Whether each part has a stretch of the mode to itself."""


class Stack:
    """`samples` is the new first mode, and `option` the one that chooses a single part.

    Parts that divide a mode among themselves are joined along it, and then get no new mode.
    """

    def __init__(
        self, parts: Mapping[str, LabelledTensor], samples: Dim, option: str, limits: Limits
    ) -> None:
        self._names, self._tensors, self._option = list(parts), list(parts.values()), option
        for number, tensor in enumerate(self._tensors):
            if len(tensor.shape) != len(self._tensors[0].shape):
                raise self._unlike(number, "has another number of modes")
        axes = [axes_of(tensor.dims, tensor.reading) for tensor in self._tensors]
        self._modes = [self._mode(at, own) for at, own in enumerate(zip(*axes, strict=True))]
        divided = sum(mode.divided for mode in self._modes)
        if divided > 1:
            raise self._unlike(1, "has other labels in two modes")
        if not divided:
            name = unused_name(samples.name, (mode.dim.name for mode in self._modes))
            places = [np.array([at]) for at in range(len(parts))]
            self._modes.insert(
                0, _Mode(samples.model_copy(update={"name": name}), len(parts), places)
            )
        self._shape = tuple(mode.size for mode in self._modes)
        limits.check_shape(self._shape)

    def _unlike(self, number: int, fault: str) -> FormatError:
        first, other = (
            f"{quote(self._names[at])} ({' x '.join(map(str, self._tensors[at].shape))})"
            for at in (0, number)
        )
        return FormatError(
            f"{first} and {other} do not form one tensor: the second {fault}. "
            f"Make them alike, or choose one with `{self._option}`.",
            option=self._option,
            candidates=self._names,
        )

    def _mode(self, mode: int, axes: Sequence[Axis]) -> _Mode:
        first, size = axes[0], self._tensors[0].shape[mode]
        if any(axis.labels is None for axis in axes):
            for number, axis in enumerate(axes):
                if self._tensors[number].shape[mode] != size or axis.labels != first.labels:
                    raise self._unlike(number, f"cannot be matched by labels in mode {mode}")
            return _Mode(Dim(name=first.name), size, [np.arange(size)] * len(axes))
        # By position where there is one, so that 300 and 300.0 are the same wavelength.
        placed = all(a.positions is not None and usable_labels(a.positions.tolist()) for a in axes)
        keys: list[list[Any]] = [
            a.positions.tolist()
            if placed and a.positions is not None
            else list(map(str, a.labels or ()))
            for a in axes
        ]
        labels: dict[Hashable, Label] = {}
        for own, axis in zip(keys, axes, strict=True):
            for key, label in zip(own, axis.labels or (), strict=True):
                labels.setdefault(key, label)
        order: list[Any] = list(labels)
        if placed and any(own != order for own in keys):
            order.sort(reverse=all(own[0] > own[-1] for own in keys))
        spans = sorted((min(own), max(own)) for own in keys)
        apart = not placed or all(before[1] < after[0] for before, after in pairwise(spans))
        divided = apart and len(order) == sum(map(len, keys))
        uses = Counter(chain.from_iterable(keys))
        for number, (own, axis) in enumerate(zip(keys, axes, strict=True)):
            alone = not (placed or divided) and all(uses[key] == 1 for key in own)
            if alone or axis.time != first.time:
                raise self._unlike(number or 1, f"has unlike labels in mode {quote(first.name)}")
        index = {key: at for at, key in enumerate(order)}
        stated = placed and any(tensor.dims[mode].positions for tensor in self._tensors)
        dim = Dim(
            name=first.name,
            labels=[labels[key] for key in order],
            kind=first.kind,
            time=first.time and placed,
            positions=order if stated else None,
        )
        places = [np.array([index[key] for key in own]) for own in keys]
        return _Mode(dim, len(order), places, divided)

    def _places(self, number: int) -> list[NDArray[Any]]:
        return [mode.places[number] for mode in self._modes]

    def tensor(self, reading: Reading) -> LabelledTensor:
        array, limits = np.full(self._shape, np.nan), []
        warnings: dict[str, Notice] = {}
        for number, (name, own) in enumerate(zip(self._names, self._tensors, strict=True)):
            places = self._places(number)
            array[np.ix_(*places)] = to_array(own.cells)
            if own.censored is not None:
                indices = np.pad(own.censored.indices, [(0, 0), (len(places) - len(own.shape), 0)])
                moved = np.column_stack([p[i] for p, i in zip(places, indices.T, strict=True)])
                limits.append((moved, own.censored.low, own.censored.high))
            for notice in own.warnings:
                message = f"In {quote(name)}: {notice.message}"
                warnings.setdefault(notice.code, notice.model_copy(update={"message": message}))
        # Parts that hold one series each give a matrix.
        kept = len(self._shape) - (self._shape[-1] == 1 and len(self._shape) > 2)
        censored = None
        if limits:
            indices, low, high = map(np.concatenate, zip(*limits, strict=True))
            censored = Censored(indices[:, :kept], low, high)
        cells = DenseCells.of(array.reshape(self._shape[:kept]))
        dims = [mode.dim for mode in self._modes[:kept]]
        return LabelledTensor(cells, dims, reading, list(warnings.values()), censored=censored)

    def shares(self, answer: Answer) -> Iterator[Answer]:
        """For each part, what lies on its own grid of the answer to the whole."""
        read = [mode.dim.labels for mode in self._modes]
        if prod(self._shape) != prod(answer.shape) or any(
            dim.labels != labels for dim, labels in zip(answer.dims, read, strict=False)
        ):
            raise NotFillable("The upload is no longer read as it was.")
        whole = [to_array(cells).reshape(self._shape) for cells in (answer.result, answer.original)]
        for number, own in enumerate(self._tensors):
            box = np.ix_(*self._places(number))
            result, original = (DenseCells.of(array[box].reshape(own.shape)) for array in whole)
            yield replace(
                answer, result=result, original=original, dims=own.dims, reading=own.reading
            )
