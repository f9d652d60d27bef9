"""What the search is given."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from solvers.algebra import Array
from solvers.prepare.profile import Profile
from solvers.search.part import LARGEST_WHOLE
from solvers.settings import Settings
from solvers.validate.bands import Bands, ErrorScale
from solvers.validate.holdout import Fold, Holdout

# On fewer cells, threads lose more in trading the interpreter lock than they gain.
_LEAST_THREADED = 15_000


@dataclass(frozen=True)
class Task:
    data: Array
    """Encoded, as the folds and the profile are."""
    settings: Settings
    profile: Profile
    holdout: Holdout
    folds: list[Fold]
    bands: Bands

    @classmethod
    def of(
        cls, data: Array, settings: Settings, profile: Profile, holdout: Holdout, folds: list[Fold]
    ) -> "Task":
        bands = Bands.of(data, profile, len(holdout.kinds))
        return cls(data, settings, profile, holdout, folds, bands)

    @property
    def fold_worth(self) -> float:
        """A fold's cells, counted as independent ones: those of one tile err together."""
        return len(self.folds[0].cells) / sqrt(self.holdout.tile_cells)

    @property
    def threaded(self) -> bool:
        """Whether to fit candidates side by side. A large one uses the threads by itself."""
        return _LEAST_THREADED <= self.data.size <= LARGEST_WHOLE

    def scale_at(self, folds: int) -> ErrorScale:
        """The scale at the cells of the first few folds."""
        return self.bands.at(self.data.shape, self.folds[:folds])

    def errors(self, predicted: Array, number: int) -> Array:
        """Of predictions for one fold's cells, once they are within bounds, over their scale."""
        cells = self.folds[number].cells
        sizes = np.broadcast_to(self.bands.sizes, self.data.shape).flat[cells]
        errors = (self.profile.clip(predicted, cells) - self.data.ravel()[cells]) / sizes
        return np.asarray(errors.clip(-1e9, 1e9), dtype=np.float32)
