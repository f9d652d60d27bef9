"""Sorts cells into bands, each with a blend of its own, and gives their errors a common measure.

Head counts and growth rates are seldom best filled by the same model, nor are lone gaps and large
holes. So a band is one variable, one size of member and one kind of gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.algebra import Array, Indices, Mask
from solvers.numerics.slices import along, root_mean_square
from solvers.prepare.profile import Profile
from solvers.prepare.scaling import Scaling
from solvers.prepare.structure import log_sizes
from solvers.validate.evidence import held_cells, held_kinds, held_tiles
from solvers.validate.gaps import KindByCell
from solvers.validate.holdout import Fold

# Further variables share the bands of the first ones, which bounds the blend's cost.
_MOST_VARIABLES = 200
# Members fall into at most so many sizes, as far as each variable has these cells in each.
_MOST_SIZES, _CELLS_A_SIZE = 4, 120


@dataclass(frozen=True)
class Bands:
    """The arrays broadcast against the tensor."""

    sizes: Array
    """What errors are divided by."""
    groups: Indices
    """By variable and size of member."""
    kinds: int
    """The number of kinds of gap."""
    magnitudes: Array | None = None
    """Where members are grouped by size, the mean logarithm of each one's values."""

    @classmethod
    def of(cls, data: Array, profile: Profile, kinds: int) -> "Bands":
        if profile.units is None:
            values = data[~np.isnan(data)]
            spread = root_mean_square(values - values.mean())
            size = max(spread, 1e-9 * root_mean_square(values)) or 1.0
            return cls(np.asarray(size), np.zeros((), dtype=np.intp), kinds)
        transform = Scaling(centred=True, standardized=profile.units).focus(data)
        sizes = transform.size * transform.spread
        groups = np.arange(sizes.size).reshape(sizes.shape) % _MOST_VARIABLES
        room = int(np.count_nonzero(~np.isnan(data))) // _CELLS_A_SIZE // sizes.size
        count, magnitudes = min(_MOST_SIZES, room), profile.magnitudes
        if magnitudes is None or count < 2:
            return cls(sizes, groups, kinds)
        # Or the large countries alone would choose the model for the small ones.
        ranks = magnitudes.ravel().argsort(kind="stable").argsort().reshape(magnitudes.shape)
        mode = int(np.argmax(magnitudes.shape))
        own_sizes = along(log_sizes(data)[mode], mode, data.ndim)
        return cls(sizes, groups * count + ranks * count // ranks.size, kinds, own_sizes)

    @property
    def count(self) -> int:
        return (int(self.groups.max()) + 1) * self.kinds

    def numbers(self, groups: Indices, kind_of: KindByCell) -> Indices:
        return np.asarray(groups * self.kinds + kind_of) if self.kinds > 1 else groups

    def hold_along(self, mode: int) -> bool:
        """Whether new slices of this mode can be given their bands."""
        return self.groups.ndim == 0 or self.groups.shape[mode] == 1 or self.magnitudes is not None

    def groups_in(self, data: Array) -> Indices:
        """For other data. A member is grouped like the next known one in size."""
        if self.magnitudes is None:
            return self.groups
        mode, known = int(np.argmax(self.magnitudes.shape)), self.magnitudes.ravel()
        order = np.argsort(known)
        places = np.searchsorted(known[order], log_sizes(data)[mode]).clip(max=len(known) - 1)
        return np.asarray(self.groups.take(order[places], axis=mode))

    def at(self, shape: tuple[int, ...], folds: Sequence[Fold]) -> "ErrorScale":
        position = np.unravel_index(held_cells(folds), shape)
        sizes = np.broadcast_to(self.sizes, shape)[position]
        numbers = self.numbers(np.broadcast_to(self.groups, shape)[position], held_kinds(folds))
        return ErrorScale(sizes, numbers, held_tiles(folds), self.count, self.kinds)


@dataclass(frozen=True)
class ErrorScale:
    """The same for a list of held-out cells."""

    sizes: Array
    bands: Indices
    tiles: Indices
    """The errors within a tile are not independent."""
    band_count: int = 1
    kinds: int = 1

    def __getitem__(self, cells: Mask) -> "ErrorScale":
        return replace(
            self, sizes=self.sizes[cells], bands=self.bands[cells], tiles=self.tiles[cells]
        )
