"""What the search is given."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

from solvers.algebra import Array
from solvers.auto.blend import ErrorScale
from solvers.auto.candidate import Candidate
from solvers.auto.model import Checkpoint
from solvers.auto.part import LARGEST_WHOLE
from solvers.auto.profile import Profile
from solvers.settings import Settings
from solvers.trust.holdout import Fold, Holdout

# On fewer cells, threads lose more in trading the interpreter lock than they gain.
_LEAST_THREADED = 15_000


@dataclass(frozen=True)
class Task:
    data: Array
    settings: Settings
    profile: Profile
    holdout: Holdout
    folds: list[Fold]
    scale: ErrorScale
    required: tuple[Candidate, ...] = ()
    """Candidates that are run whatever the budget, on the whole tensor and every fold in use."""
    least_folds: int = 1
    """The blend and its error rest on at least this many folds, whatever they cost."""
    ahead: Callable[[Checkpoint], object] | None = None
    """Work for the refit that need not wait on the search."""
    ahead_first: bool = False
    """Whether the folds draw on that work."""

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
        return self.scale.at(self.data.shape, self.folds[:folds])
