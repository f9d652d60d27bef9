"""The part of a result that is small enough to read: a job's `result` field."""

from typing import Literal, get_args

from pydantic import JsonValue

from solvers.axes import Label
from solvers.components import ParafacSummary as ParafacSummary
from solvers.records import Notice as Notice
from solvers.records import Record as Record
from solvers.settings import Method

StopReason = Literal["converged", "max_iterations", "time_limit", "cancelled"]
Baseline = Literal["mean", "interpolation", "seasonal mean"]
BASELINES: tuple[Baseline, ...] = get_args(Baseline)


class Progress(Record):
    """One step of a solve. The objective and the gap are null where they were not computed."""

    stage: str
    iteration: int
    seconds: float
    objective: float | None = None
    duality_gap: float | None = None
    residual: float | None = None
    """How far ADMM's variables are from agreeing, relative to the data's spread."""
    holdout_rmse: float | None = None
    """The error on held-out cells, while `auto` compares candidates."""


class ValidationPart(Record):
    """The estimated error in one kind of gap."""

    pattern: str
    share: float
    """Of the missing cells."""
    rmse: float


class VariableError(Record):
    """One variable's estimated error in its own unit, beside that of its best simple fill."""

    label: Label
    rmse: float
    baseline: Baseline
    baseline_rmse: float
    gaps: int
    """The cells that were filled."""
    cells: int
    """The held-out cells that the figures rest on."""
    absent_rows_gaps: int = 0
    """The cells that were filled at times for which a member has no row. All above omit them."""
    absent_rows_rmse: float | None = None
    """The estimated error in those."""


class Validation(Record):
    """The estimated error on the missing cells, from observed cells that were held out."""

    cells: int
    rmse: float
    relative_error: float
    baseline_rmse: float
    """The error of per-mode means on the same cells; in a log, that of `baseline`."""
    pattern: str
    """How the cells were held out, to imitate the real gaps."""
    parts: list[ValidationPart] = []
    """With several kinds of gap, such as lone cells and large holes, each one's error."""
    variables: int | None = None
    """The mode whose slices are variables. `rmse` then mixes their units: read `by_variable`."""
    by_variable: list[VariableError] = []
    baseline: Baseline = "mean"
    """In a log, the simple fill of each member's own rows that does best."""


class Candidate(Record):
    """One model that `auto` tried."""

    name: str
    rmse: float
    """Its error on the cells held out for selection."""
    weight: float
    """Its share in the answer."""


class MixtureComponent(Record):
    mode: int
    rank: int
    share: float
    """The component's Frobenius norm over the sum of all components' norms."""


class Summary(Record):
    method: Method
    ranks: list[int]
    converged: bool
    stop_reason: StopReason
    iterations: int
    objective: float | None
    duality_gap: float | None
    """A bound on the objective's relative distance from the optimum; null if not convex."""
    solve_seconds: float
    """The completion alone, without PARAFAC or storage."""
    validation: Validation | None = None
    parafac: ParafacSummary | None = None
    components: list[MixtureComponent] | None = None
    """For `mixture`, each component's rank and share."""
    description: str | None = None
    """What was chosen, in plain words."""
    choices: dict[str, JsonValue] = {}
    """What was chosen on the user's behalf."""
    candidates: list[Candidate] = []
    outliers: int | None = None
    """With the absolute loss, the number of suspect cells."""
    warnings: list[Notice] = []
