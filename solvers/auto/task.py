"""What the search is given."""

from dataclasses import dataclass

from solvers.algebra import Array
from solvers.auto.blend import ErrorScale
from solvers.auto.candidate import Candidate
from solvers.auto.profile import Profile
from solvers.settings import Settings
from solvers.trust.holdout import Fold, Holdout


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
