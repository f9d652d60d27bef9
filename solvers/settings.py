"""What a user can ask of a completion."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    model_validator,
)

from solvers.axes import Axis
from solvers.durations import seconds_in
from solvers.errors import InputError
from solvers.labels.wavelengths import require_wavelengths


def _duration(text: str) -> str:
    seconds_in(text)
    return text


def _short(given: object) -> object:
    """pydantic would report each bad item of a long list, which costs far more than reading it."""
    if isinstance(given, dict | list | tuple) and len(given) > MAX_VARIABLES:
        raise ValueError(f"has {len(given):,} items: give at most {MAX_VARIABLES:,}")
    return given


Method = Literal["auto", "as_matrix", "constraint", "mixture"]
Name = Annotated[StrictStr, Field(max_length=1000)]
Mode = Annotated[StrictInt, Field(ge=0)] | Name
Weight = Annotated[float, Field(ge=0, strict=True)]
Number = Annotated[float, Field(strict=True)]
Range = tuple[Number | None, Number | None]
Span = Annotated[float, Field(gt=0, strict=True)] | Annotated[Name, AfterValidator(_duration)]
"""A number of steps, or a duration such as `90min` or `1d`."""

MIN_ORDER = 2
MAX_ORDER = 8
MAX_PARAFAC_COMPONENTS = 50
MAX_VARIABLES = 2000
"""The most that one setting can name."""

_FEW = Field(max_length=8 * MAX_ORDER, fail_fast=True)
_MANY = Field(max_length=MAX_VARIABLES, fail_fast=True)
_Cycles = Annotated[tuple[Span, ...], Field(max_length=8, fail_fast=True)]

_ONLY_FOR: dict[str, tuple[Method, ...]] = {
    "mode": ("as_matrix",),
    "gamma": ("auto", "constraint", "mixture"),
    "loss": ("auto", "constraint"),
    "nonnegative": ("auto", "constraint"),
    "smooth": ("auto", "constraint"),
    "smooth_weight": ("constraint",),
    "standardize": ("auto", "constraint"),
    "bounds": ("auto",),
    "periods": ("auto",),
    "angles": ("auto",),
}


class Settings(BaseModel):
    """All optional. `auto` chooses what is null and obeys what is given."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )

    method: Method = "auto"
    """`auto` tunes itself on held-out cells. The others are convex and certified."""
    mode: Mode | None = None
    """The mode that `as_matrix` unfolds, by number (from 0) or name."""
    lambda_: Weight | None = Field(default=None, alias="lambda")
    """The noise level: the loss is divided by it, and 0 fits the observations exactly."""
    gamma: Annotated[tuple[Weight, ...], _FEW] | None = None
    """The weight of each mode's trace norm; 0 leaves a mode unpenalised."""
    eta0: float | None = Field(default=None, ge=1e-6, le=1e6, strict=True)
    """A fixed ADMM step size, relative to the data's spread. Null adapts it during the run."""
    tolerance: float = Field(default=1e-3, gt=0, lt=1, strict=True)
    """The relative duality gap at which a convex solve stops."""
    max_iterations: StrictInt = Field(default=2000, ge=1, le=1_000_000)
    """The most iterations of one solve."""
    time_limit_seconds: float | None = Field(default=None, gt=0, strict=True)
    """Stop after this long and return the best answer so far."""
    rank_threshold: float = Field(default=0.01, gt=0, lt=1, strict=True)
    """A singular value counts towards a rank if it exceeds this share of the largest."""
    parafac_components: (
        Annotated[StrictInt, Field(ge=0, le=MAX_PARAFAC_COMPONENTS)] | Literal["auto"]
    ) = "auto"
    """The number of PARAFAC components; 0 skips PARAFAC."""
    loss: Literal["squared", "absolute", "poisson", "bernoulli"] = "squared"
    """`absolute` resists and names gross outliers; `poisson` is for counts, `bernoulli` for 0/1."""
    nonnegative: StrictBool = False
    """Keep the completion and the PARAFAC factors at or above zero."""
    smooth: Annotated[tuple[Mode, ...], _FEW] | None = None
    """Ordered modes, such as time, along which neighbours are alike; [] forbids smoothing."""
    smooth_weight: float | None = Field(default=None, gt=0, strict=True)
    """The weight of `constraint`'s roughness penalty. Null derives it from the data."""
    standardize: Mode | Literal[False] | None = None
    """A mode whose slices have different units; false forbids scaling."""
    bounds: Annotated[
        Range | dict[Name, Range] | Literal[False] | None, BeforeValidator(_short)
    ] = None
    """`[low, high]`, or such pairs by variable. Null keeps to evident bounds; false does not."""
    periods: Annotated[_Cycles | dict[Name, _Cycles] | None, BeforeValidator(_short)] = None
    """By mode, cycle lengths in steps or as durations; a list is for time. [] forbids them."""
    angles: Annotated[tuple[Mode, ...], _MANY] = ()
    """The variables that are directions in degrees, by label or number."""
    fill: Literal["all", "inside"] = "all"
    """`inside` fills nothing before a series' first observation or after its last."""
    max_gap: Span | None = None
    """Longer runs of gaps along time stay empty: a number of steps, or a duration such as `6h`."""
    split_half: Mode | None = None
    """The mode of the samples. Independent fits to its halves then test PARAFAC's components."""
    scatter: (
        Literal["auto"]
        | Annotated[tuple[Weight, ...], Field(min_length=1, max_length=4, fail_fast=True)]
        | None
    ) = None
    """Treat fluorescence scatter as gaps: `auto`, or the half-widths in nm of the Rayleigh,
    second-order Rayleigh, Raman and second-order Raman bands. Those not given are measured."""
    holdout: float | None = Field(default=None, ge=0, le=0.5, strict=True)
    """The share of observed cells held out to estimate the error."""
    seed: StrictInt = Field(default=0, ge=0, lt=2**63)
    """The same seed gives the same answer."""

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        # A setting left at its default is accepted, so that a job's settings can be resubmitted.
        for name, methods in _ONLY_FOR.items():
            given = getattr(self, name) != type(self).model_fields[name].default
            if given and self.method not in methods:
                raise ValueError(
                    f"method '{self.method}' does not use '{name}': "
                    f"remove it, or choose {' or '.join(methods)}"
                )
        if self.method == "as_matrix" and self.mode is None:
            raise ValueError("method 'as_matrix' needs 'mode', the mode to unfold")
        if self.gamma is not None and not any(self.gamma):
            raise ValueError("'gamma' needs at least one weight above 0")
        if self.method == "mixture" and self.gamma is not None and not all(self.gamma):
            raise ValueError(
                "method 'mixture' needs every 'gamma' above 0: "
                "an unpenalised component would absorb the data"
            )
        if self.smooth_weight is not None and not self.smooth:
            raise ValueError("'smooth_weight' needs 'smooth', the modes to smooth along")
        pairs = (
            self.bounds.values() if isinstance(self.bounds, dict) else [self.bounds or (None, None)]
        )
        for low, high in pairs:
            low = max(low or 0, 0) if self.nonnegative else low
            if low is not None and high is not None and low > high:
                raise ValueError(
                    f"'bounds' runs from {low:g} down to {high:g}: give the low end first"
                )
        scaled = self.standardize is not None and self.standardize is not False
        if self.counting and (self.lambda_ == 0 or scaled):
            raise ValueError(
                f"loss '{self.loss}' needs noisy values as they are: "
                "remove 'standardize' and a 'lambda' of 0"
            )
        if self.angles and (self.lambda_ or self.counting):
            raise ValueError("'angles' are fitted as sines and cosines: remove 'lambda' and 'loss'")
        if self.method == "auto" and self.holdout == 0:
            raise ValueError(
                "method 'auto' chooses on held-out cells: give a 'holdout' above 0, or none"
            )
        return self

    def __hash__(self) -> int:
        # pydantic's own cannot hash the dictionaries in `bounds` and `periods`.
        return hash((self.method, self.lambda_, self.seed))

    def resolve(self, shape: Sequence[int], names: Sequence[str] = ()) -> Self:
        """Check the settings against a tensor, and replace mode names by their numbers."""
        if self.gamma is not None and len(self.gamma) != len(shape):
            raise InputError(
                f"'gamma' has {len(self.gamma)} weights but the tensor has {len(shape)} modes: "
                "give one weight a mode"
            )

        def number(setting: str, mode: int | str) -> int:
            if isinstance(mode, str) and mode in names:
                return names.index(mode)
            if isinstance(mode, int) and mode < len(shape):
                return mode
            named = f", or one of {', '.join(map(repr, names))}" if names else ""
            raise InputError(
                f"'{setting}' names mode {mode!r}, which the tensor does not have: "
                f"give a number from 0 to {len(shape) - 1}{named}"
            )

        numbered: dict[str, Any] = {}
        if self.mode is not None:
            numbered["mode"] = number("mode", self.mode)
        if self.split_half is not None:
            numbered["split_half"] = number("split_half", self.split_half)
        if self.standardize is not None and self.standardize is not False:
            numbered["standardize"] = number("standardize", self.standardize)
        if self.smooth is not None:
            numbered["smooth"] = tuple(sorted({number("smooth", mode) for mode in self.smooth}))
        return self.model_copy(update=numbered)

    def resolve_for(self, shape: Sequence[int], axes: Sequence[Axis]) -> Self:
        """`resolve`, and a check of the settings that need labels. It reads no values."""
        settings = self.resolve(shape, [axis.name for axis in axes])
        if self.scatter is not None:
            require_wavelengths(axes)
        mode = settings.variables_mode(axes)
        for setting, name in settings._named_variables():
            assert mode is not None
            if axes[mode].find(name, shape[mode]) is None:
                known = [repr(axes[mode].label(k)) for k in range(min(shape[mode], 12))]
                raise InputError(
                    f"'{setting}' names the variable {name!r}, which mode {axes[mode].name!r} "
                    f"does not have: "
                    f"give one of {', '.join(known)}{', ...' * (shape[mode] > len(known))}"
                )
        cycles = self.periods if isinstance(self.periods, dict) else {}
        for name in cycles:
            if name not in [axis.name for axis in axes] + list(map(str, range(len(axes)))):
                known = [repr(axis.name) for axis in axes]
                raise InputError(f"'periods' names mode {name!r}: give one of {', '.join(known)}")
        listed = [self.periods] if isinstance(self.periods, tuple) else cycles.values()
        spans: dict[str, list[float | str | None]] = {
            "max_gap": [self.max_gap],
            "periods": [span for own in listed for span in own],
        }
        for setting, given in spans.items():
            if any(isinstance(span, str) for span in given) and not any(axis.time for axis in axes):
                raise InputError(
                    f"'{setting}' gives a duration, but no mode holds times: give a number of steps"
                )
        return settings

    def variables_mode(self, axes: Sequence[Axis]) -> int | None:
        """The mode that the settings take for the variables, by its name or its slices'."""
        names = [name for _, name in self._named_variables()]
        if not names or self.standardized_mode is not None:
            return self.standardized_mode

        def claim(mode: int) -> tuple[int, bool, int]:
            labels = set(map(str, axes[mode].labels or ()))
            return sum(name in labels for name in names), axes[mode].kind == "variables", mode

        return max(range(len(axes)), key=claim)

    def angle_places(self, variables: Axis) -> list[int]:
        return sorted(
            {place for name in self.angles if (place := variables.find(name)) is not None}
        )

    def periods_along(self, mode: int, axis: Axis, step: float) -> list[float] | None:
        """The given cycles of the series' mode, in its positions' units; None to find them."""
        spans = self.periods
        if isinstance(spans, dict):
            spans = spans.get(axis.name, spans.get(str(mode))) if spans else ()
        if spans is None:
            return None
        return sorted(
            {seconds_in(span) if isinstance(span, str) else span * step for span in spans}
        )

    def periodic_modes(self, axes: Sequence[Axis]) -> list[int]:
        """Those that `periods` names, which makes them lines."""
        named = self.periods if isinstance(self.periods, dict) else {}
        return [k for k, axis in enumerate(axes) if named.get(axis.name) or named.get(str(k))]

    def _named_variables(self) -> list[tuple[str, int | str]]:
        bounded = self.bounds if isinstance(self.bounds, dict) else {}
        return [
            *(("bounds", name) for name in bounded),
            *(("angles", name) for name in self.angles),
        ]

    @property
    def counting(self) -> bool:
        """Whether the loss is one for counts or for 0/1 values."""
        return self.loss in ("poisson", "bernoulli")

    @property
    def smooth_modes(self) -> tuple[int, ...]:
        """The modes that `smooth` names, once resolved."""
        return tuple(int(mode) for mode in self.smooth or ())

    @property
    def standardized_mode(self) -> int | None:
        """The mode that `standardize` names, once resolved."""
        if self.standardize is None or self.standardize is False:
            return None
        return int(self.standardize)
