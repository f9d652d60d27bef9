"""A zip archive with a file for each sample, or for each period, as one tensor.

A mode has every label that any file has, so files on different grids leave gaps in each other.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.errors import FormatError, quote
from app.formats.intake import archive
from app.formats.intake.detect import extracted, unpacked
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from app.formats.labelled.axes import axes_of
from app.formats.labelled.cells import Cells, DenseCells, to_array
from app.formats.labelled.dims import renamed, unused_name, usable_labels
from app.formats.labelled.model import Dim, Label, LabelledTensor, Reading
from solvers.axes import Axis
from solvers.cells import Censored


@dataclass(frozen=True)
class Member:
    name: str
    source: Source
    tensor: LabelledTensor


@dataclass(frozen=True)
class _Mode:
    dim: Dim
    size: int
    places: list[NDArray[Any]]
    """For each file, where its indices lie in the mode."""
    divided: bool = False
    """Whether each file has a stretch of the mode to itself."""


class Stack:
    def __init__(self, source: Source, read: Callable[[Source], LabelledTensor]) -> None:
        self._source, self._read = source, read
        self._renames = False
        self._names = list(unpacked(source).members)
        self.members: list[Member] = []
        for name in self._names:
            self.members.append(self._member(name))
        first = self.members[0]
        for member in self.members:
            if len(member.tensor.shape) != len(first.tensor.shape):
                raise self._unlike(member, f"has {len(member.tensor.shape)} modes")
        axes = [axes_of(member.tensor.dims, member.tensor.reading) for member in self.members]
        self._modes = [self._mode(at, own) for at, own in enumerate(zip(*axes, strict=True))]
        divided = sum(mode.divided for mode in self._modes)
        if divided > 1:
            raise self._unlike(self.members[1], "has other labels in two modes")
        if not divided:
            name = unused_name(archive.SAMPLE, (mode.dim.name for mode in self._modes))
            places = [np.array([at]) for at in range(len(self.members))]
            samples = Dim(name=name, labels=archive.sample_names(self._names))
            self._modes.insert(0, _Mode(samples, len(places), places))
        self._shape = tuple(mode.size for mode in self._modes)
        source.limits.check_shape(self._shape)

    def _member(self, name: str) -> Member:
        scratch = self._source.scratch / f"member-{len(self.members)}"
        scratch.mkdir()
        source = extracted(replace(self._source, scratch=scratch, warnings=[]), name)
        bare = replace(
            source, options=source.options.model_copy(update={"dims": None}), warnings=[]
        )
        try:
            if not self._renames:
                try:
                    return Member(name, source, self._read(source))
                except FormatError as error:
                    # `dims` that do not fit the first file are names for the modes of the whole.
                    if self.members or source.options.dims is None or error.option != "dims":
                        raise
                    self._renames = True
            return Member(name, bare, self._read(bare))
        except FormatError as error:
            raise type(error)(
                f"In {quote(name)}: {error} To read one file of the archive alone, name it with "
                "`variable`.",
                option=error.option or "variable",
                candidates=error.candidates if error.option else self._names,
            ) from None

    def _unlike(self, member: Member, fault: str) -> FormatError:
        first = self.members[0]
        return FormatError(
            f"The zip archive's files do not form one tensor: {quote(member.name)} "
            f"({_sizes(member)}) {fault}, unlike {quote(first.name)} ({_sizes(first)}). "
            "Make them alike, or choose one with `variable`.",
            option="variable",
            candidates=self._names,
        )

    def _mode(self, mode: int, axes: Sequence[Axis]) -> _Mode:
        first, size = axes[0], self.members[0].tensor.shape[mode]
        if any(axis.labels is None for axis in axes):
            for member, axis in zip(self.members, axes, strict=True):
                if member.tensor.shape[mode] != size or axis.labels != first.labels:
                    raise self._unlike(member, f"cannot be matched by labels in mode {mode}")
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
        index = {key: at for at, key in enumerate(order)}
        stated = placed and any(m.tensor.dims[mode].positions for m in self.members)
        dim = Dim(
            name=first.name,
            labels=[labels[key] for key in order],
            kind=first.kind,
            time=first.time and placed,
            positions=order if stated else None,
        )
        places = [np.array([index[key] for key in own]) for own in keys]
        return _Mode(dim, len(order), places, apart and len(order) == sum(map(len, keys)))

    def _places(self, number: int) -> list[NDArray[Any]]:
        return [mode.places[number] for mode in self._modes]

    def tensor(self) -> LabelledTensor:
        array, limits = np.full(self._shape, np.nan), []
        warnings = {}
        for number, member in enumerate(self.members):
            places, own = self._places(number), member.tensor
            array[np.ix_(*places)] = to_array(own.cells)
            if own.censored is not None:
                indices = np.pad(own.censored.indices, [(0, 0), (len(places) - len(own.shape), 0)])
                moved = np.column_stack([p[i] for p, i in zip(places, indices.T, strict=True)])
                limits.append((moved, own.censored.low, own.censored.high))
            for notice in own.warnings:
                message = f"In {quote(member.name)}: {notice.message}"
                warnings.setdefault(notice.code, notice.model_copy(update={"message": message}))
        # Files that hold one series each give a matrix.
        kept = len(self._shape) - (self._shape[-1] == 1 and len(self._shape) > 2)
        dims = [mode.dim for mode in self._modes[:kept]]
        if self._renames:
            dims = self._renamed(dims)
        censored = None
        if limits:
            indices, low, high = map(np.concatenate, zip(*limits, strict=True))
            censored = Censored(indices[:, :kept], low, high)
        first = self.members[0].tensor.reading
        reading = Reading(
            **first.model_dump(
                include={"format", "variable", "variables", "decimal", "date_order"}
            ),
            files=self._names,
            candidates={"variable": self._names},
        )
        cells = DenseCells.of(array.reshape(self._shape[:kept]))
        return LabelledTensor(cells, dims, reading, list(warnings.values()), censored=censored)

    def _renamed(self, dims: list[Dim]) -> list[Dim]:
        """`dims` may leave out the mode of the samples."""
        skipped = len(self._source.options.dim_names or ()) == len(dims) - 1
        return [*dims[:skipped], *renamed(dims[skipped:], self._source.options)]

    def shares(self, answer: Answer) -> Iterator[tuple[Member, Answer]]:
        """Each file with the part of the answer that lies on its own grid."""
        result = to_array(answer.result).reshape(self._shape)
        for number, member in enumerate(self.members):
            own = member.tensor
            part: Cells = DenseCells.of(result[np.ix_(*self._places(number))].reshape(own.shape))
            yield (
                member,
                replace(
                    answer, result=part, original=own.cells, dims=own.dims, reading=own.reading
                ),
            )


def _sizes(member: Member) -> str:
    return " x ".join(map(str, member.tensor.shape))
