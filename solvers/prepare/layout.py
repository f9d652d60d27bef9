"""How a tensor is seen as a table, and where its rows lie in time."""

from dataclasses import dataclass
from math import prod

import numpy as np

from solvers.algebra import Cells, Indices


@dataclass(frozen=True)
class Layout:
    rows: tuple[int, ...]
    """One mode, or two, such as the day and the hour."""
    variables: int | None
    flat: bool = False
    """Whether each member's variables are columns of their own, in a table of one member."""

    def _order(self, modes: int) -> list[int]:
        last = [] if self.variables is None else [self.variables]
        members = [mode for mode in range(modes) if mode not in (*self.rows, *last)]
        return [*self.rows, *members, *last] if self.flat else [*members, *self.rows, *last]

    def table(self, tensor: Cells) -> Cells:
        rows = prod(tensor.shape[mode] for mode in self.rows)
        columns = 1 if self.variables is None else tensor.shape[self.variables]
        shape = (1, rows, -1) if self.flat else (-1, rows, columns)
        return tensor.transpose(self._order(tensor.ndim)).reshape(shape)  # type: ignore[return-value]

    def places(self, cells: Indices, shape: tuple[int, ...]) -> Indices:
        """Where the tensor's flat cells lie in the flat table."""
        order, position = self._order(len(shape)), np.unravel_index(cells, shape)
        return np.asarray(
            np.ravel_multi_index([position[k] for k in order], [shape[k] for k in order])
        )

    def tensor(self, table: Cells, shape: tuple[int, ...]) -> Cells:
        order = self._order(len(shape))
        moved = table.reshape([shape[mode] for mode in order])
        return np.ascontiguousarray(moved.transpose(np.argsort(order)))  # type: ignore[return-value]
