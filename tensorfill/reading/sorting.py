"""Sorting more entries than fit in memory: sorted runs go to disk, and are merged by ranges."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tensorfill.reading.cells import FileVector, Positions, Values

RUN_ENTRIES = 1 << 20


class Run(NamedTuple):
    """Entries in the order of their positions."""

    positions: Positions
    values: Values
    entries: Positions
    """Their numbers in the file, for messages."""


def stable_order(positions: Positions) -> Positions:
    """Sorting position and rank as one integer is several times faster than a stable argsort."""
    bits = len(positions).bit_length()
    if int(positions.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(positions, kind="stable")
    return np.sort(positions << bits | np.arange(len(positions))) & (1 << bits) - 1


class DiskSorter:
    def __init__(self, folder: Path) -> None:
        self._paths = [folder / f"run-{field}" for field in Run._fields]
        self._starts = [0]
        # Every so many positions of each run show where to cut them all into even ranges.
        self._stride = max(RUN_ENTRIES >> 10, 1)
        self._samples: list[Positions] = []

    def add(self, run: Run) -> None:
        for path, array in zip(self._paths, run, strict=True):
            with path.open("ab") as file:
                file.write(array.data)
        self._starts.append(self._starts[-1] + len(run.positions))
        self._samples.append(run.positions[:: self._stride].copy())

    def merged(self) -> Iterator[Run]:
        """All entries in order. Those at one position come together, in the order given."""
        if not self._starts[-1]:
            return
        fields = [
            FileVector(path, np.dtype(dtype), self._starts[-1])
            for path, dtype in zip(self._paths, (np.int64, np.float64, np.int64), strict=True)
        ]
        step = RUN_ENTRIES // self._stride
        cuts = np.unique(np.sort(np.concatenate(self._samples))[step::step])
        bounds = [
            [start, *(start + np.searchsorted(fields[0][start:stop], cuts)).tolist(), stop]
            for start, stop in pairwise(self._starts)
        ]
        for part in range(len(cuts) + 1):
            positions, values, entries = (
                np.concatenate([field[run[part] : run[part + 1]] for run in bounds])
                for field in fields
            )
            order = stable_order(positions)
            yield Run(positions[order], values[order], entries[order])
        for path in self._paths:
            path.unlink()
