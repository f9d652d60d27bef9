"""Each released format's step to the next: a pure function from arrays to arrays.

A step spells out the names of both formats, so that no later change to a class can alter it. These
formats left out a part that was None, so a step also checks that what is left out may be.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers.algebra import NamedArrays
from solvers.stored.packing import Arrays, damaged
from solvers.stored.upgrade_tables import dense_4_table, items, require


def _retagged(arrays: NamedArrays, tag: str, defaults: dict[str, Any] | None = None) -> Arrays:
    added = {name: np.asarray(value) for name, value in (defaults or {}).items()}
    return {**added, **arrays, "format": np.array(tag)}


def _dense_1(arrays: NamedArrays) -> Arrays:
    """The next format added networks and the profiles' coefficients, of which this has none."""
    return _retagged(arrays, "dense-2")


def _dense_2(arrays: NamedArrays) -> Arrays:
    """The next format caps the half-widths that the estimate rests on."""
    if "table.short" not in arrays:
        return _retagged(arrays, "dense-3")
    uncapped = np.full(len(arrays["table.calibration.errors.rmse"]), np.inf)
    return _retagged(arrays, "dense-3", {"table.calibration.errors.widest": uncapped})


def _dense_3(arrays: NamedArrays) -> Arrays:
    """The next format may encode a single quantity, and always counts each member's columns."""
    if "table.short" not in arrays:
        return _retagged(arrays, "dense-4")
    columns = arrays["table.predictors.plan.columns"]
    return _retagged(arrays, "dense-4", {"table.predictors.plan.variables": columns})


def _dense_4(arrays: NamedArrays) -> Arrays:
    """The next format stores a table's models one by one, each under a tag of its own."""
    modes = len(arrays["shape"])
    ordered, lines, series = (
        {int(mode) for mode in items(arrays, f"reference.structure.{name}")}
        for name in ("ordered", "interpolated", "series")
    )
    variables = arrays.get("reference.structure.variables")
    require(len(items(arrays, "reference.kept")) == modes, "reference.kept")
    require((variables is None) == (arrays["reference.centre"].ndim == 0), "the variables' mode")
    require(lines | series <= ordered, "reference.structure.ordered")
    require(bool(series) == bool(ordered - {int(-1 if variables is None else variables)}), "series")
    _check_parafac(arrays, modes)
    if any(name.startswith("table.") for name in arrays):
        arrays = dense_4_table(arrays)
    return _retagged(arrays, "dense-5")


def _sparse_cp_1(arrays: NamedArrays) -> Arrays:
    """The next format differs only by its checksum."""
    modes = len(arrays["predictor.encoding.edges"]) - 1
    require(len(items(arrays, "origin.most_ranks")) == modes, "origin.most_ranks")
    several = len(arrays["predictor.encoding.centres"]) > 1
    require("predictor.encoding.variables" in arrays or not several, "the variables' mode")
    fibres = any(name.startswith("predictor.fibres.") for name in arrays)
    require(fibres == ("predictor.slopes" in arrays), "predictor.slopes")
    _check_parafac(arrays, modes)
    return _retagged(arrays, "sparse-cp-2")


def _check_parafac(arrays: NamedArrays, modes: int) -> None:
    if "parafac.summary" not in arrays:
        return
    for part in ("factors", "leverage", "residuals"):
        present = sum(f"parafac.{part}_{mode}" in arrays for mode in range(modes))
        if present != modes and (present or part == "factors"):
            raise damaged(f"it lacks some of 'parafac.{part}'")
    scaled = b'"scaled_mode":null' not in arrays["parafac.summary"].tobytes()
    require(scaled == ("parafac.scales" in arrays), "parafac.scales")


UPGRADES: dict[str, Callable[[NamedArrays], Arrays]] = {
    "dense-1": _dense_1,
    "dense-2": _dense_2,
    "dense-3": _dense_3,
    "dense-4": _dense_4,
    "sparse-cp-1": _sparse_cp_1,
}
"""By the format that they open. A format is never withdrawn."""
