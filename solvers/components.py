"""The Tucker and PARAFAC forms of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import Array
from solvers.records import Notice, Record


@dataclass(frozen=True)
class Tucker:
    """`core` multiplied by `factors[k]` along each mode k approximates the completion.

    The factors' columns are orthonormal. A slice that the data say nothing about has a row of NaN.
    """

    core: Array
    factors: list[Array]
    singular_values: list[Array]
    """Each mode's leading singular values in the fitted tensor, also those below the rank cut."""


class ComponentCount(Record):
    """How well the data support one number of components."""

    components: int
    explained: float
    core_consistency: float | None
    split_half: float | None
    """The least congruence between the halves' matched components, in the split that counts."""
    splits: list[float] = []
    """That figure for each split of the samples."""
    valid: bool = False
    reason: str | None = None
    """Why this number is not valid."""


class ParafacSummary(Record):
    components: int
    fit: float
    """The share of the Tucker model's sum of squares. Judge the components by `explained`."""
    core_consistency: float | None
    """Against the observed cells: near 100 if they follow a PARAFAC model of this size."""
    explained: float | None = None
    """The share of the observed data's sum of squares."""
    explained_variation: float | None = None
    """The share of their variation about the mean, with every variable counted alike."""
    scaled_mode: int | None = None
    """The mode of the variables, each of which was divided by its spread for the fit."""
    sample_mode: int | None = None
    """The mode that `split_half` names, or that of the samples in fluorescence data."""
    landscape_modes: tuple[int, int] | None = None
    """In fluorescence data, the modes of emission and excitation."""
    doubtful_samples: list[int] = []
    """Positions along `sample_mode` whose residual or leverage stands out."""
    excluded_samples: list[int] = []
    """Those that have scores but no part in the loadings, the halves or the core consistency."""
    by_components: list[ComponentCount] = []
    """With `split_half`, a row for each number of components."""
    reasons: dict[str, str] = {}
    """For a figure that is null, by its name, why."""
    warnings: list[Notice] = []
    """What to doubt about these components."""


@dataclass(frozen=True)
class Parafac:
    """Components in descending weight; each factor's columns have unit norm.

    Their weighted sum approximates the data in the data's own units. Fields without a note are
    those of `ParafacSummary`.
    """

    weights: Array
    factors: list[Array]
    fit: float
    core_consistency: float | None
    explained: float | None = None
    explained_variation: float | None = None
    leverage: list[Array] = field(default_factory=list)
    """By mode, each slice's pull on the model, from 0 to 1."""
    residuals: list[Array] = field(default_factory=list)
    """By mode, each slice's root mean square residual, after scaling; NaN with no observation."""
    halves: list[list[Array]] = field(default_factory=list)
    """The factors of two halves of the samples, matched to these; NaN for the other's samples."""
    scales: Array | None = None
    """What each slice of `scaled_mode` was divided by."""
    scaled_mode: int | None = None
    sample_mode: int | None = None
    landscape_modes: tuple[int, int] | None = None
    doubtful_samples: list[int] = field(default_factory=list)
    excluded_samples: list[int] = field(default_factory=list)
    by_components: list[ComponentCount] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    @property
    def summary(self) -> ParafacSummary:
        shared = {name: getattr(self, name) for name in _SHARED_FIELDS}
        return ParafacSummary(components=len(self.weights), **shared)

    def at(self, indices: NDArray[np.integer[Any]]) -> Array:
        """The model's values at cells, given one row a cell. Data less these are the residuals."""
        products = np.ones((len(indices), len(self.weights)))
        for factor, rows in zip(self.factors, indices.T, strict=True):
            products *= factor[rows]
        return products @ self.weights

    def scaled_factors(self, half: int | None = None) -> list[Array]:
        """The factors to plot: with variables in units of their spread, so that all show."""
        factors = list(self.factors if half is None else self.halves[half])
        if self.scaled_mode is not None and self.scales is not None:
            even = factors[self.scaled_mode] * (self.scales.min() / self.scales[:, None])
            factors[self.scaled_mode] = even / np.sqrt(np.nansum(even**2, axis=0))
        return factors

    def by_mode(self) -> dict[str, list[Array]]:
        """The parts that have one array for each mode, by name."""
        parts = {"factors": self.factors, "leverage": self.leverage, "residuals": self.residuals}
        parts |= dict(zip(_HALVES, self.halves, strict=False))
        return {name: arrays for name, arrays in parts.items() if arrays}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Everything, as plain named arrays that `from_arrays` reads."""
        summary = np.frombuffer(self.summary.model_dump_json().encode(), dtype=np.uint8)
        named: dict[str, NDArray[Any]] = {"summary": summary, "weights": self.weights}
        if self.scales is not None:
            named["scales"] = self.scales
        for name, arrays in self.by_mode().items():
            named |= {f"{name}_{mode}": array for mode, array in enumerate(arrays)}
        return named

    @classmethod
    def from_arrays(cls, named: Mapping[str, NDArray[Any]]) -> Self:
        def by_mode(name: str) -> list[Array]:
            keys = (f"{name}_{mode}" for mode in range(len(named)))
            return [named[key] for key in keys if key in named]

        summary = ParafacSummary.model_validate_json(named["summary"].tobytes())
        return cls(
            named["weights"],
            by_mode("factors"),
            leverage=by_mode("leverage"),
            residuals=by_mode("residuals"),
            halves=[half for half in map(by_mode, _HALVES) if half],
            scales=named.get("scales"),
            **{name: getattr(summary, name) for name in _SHARED_FIELDS},
        )


_HALVES = ("first_half", "second_half")
_SHARED_FIELDS = [name for name in ParafacSummary.model_fields if name != "components"]


@dataclass(frozen=True)
class Decomposition:
    tucker: Tucker
    parafac: Parafac | None
    summary: ParafacSummary | None
    warnings: list[Notice]
