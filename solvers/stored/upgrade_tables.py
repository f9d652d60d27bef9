"""From the table of format `dense-4`, which was one lump, to the ensemble of `dense-5`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.algebra import NamedArrays
from solvers.durations import DAY, WEEK, YEAR
from solvers.stored.packing import Arrays, damaged, under

_OLD, _NEW = "table.predictors", "ensemble.table"


def require(condition: bool, part: str) -> None:
    if not condition:
        raise damaged(f"{part} does not agree with the rest of it")


def items(arrays: NamedArrays, name: str) -> list[NDArray[Any]]:
    """The arrays `name.0`, `name.1` and so on."""
    found: list[NDArray[Any]] = []
    while f"{name}.{len(found)}" in arrays:
        found.append(arrays[f"{name}.{len(found)}"])
    return found


def dense_4_table(arrays: NamedArrays) -> Arrays:
    table = _Table(arrays)
    table.convert_plan()
    table.convert_models()
    table.convert_blend()
    table.convert_calibration()
    table.convert_encoding()
    return table.arrays


class _Table:
    """Arrays that are not moved keep their old names, for which the loader refuses the model."""

    def __init__(self, arrays: NamedArrays) -> None:
        self.arrays = dict(arrays)
        self._variables = arrays.get("reference.structure.variables")
        self._ordered = f"{_OLD}.plan.step" in arrays
        self._ties = self._has(f"{_OLD}.plan.ties")
        self._columns = int(self._take(f"{_OLD}.plan.columns"))
        self._periods = [float(period) for period in items(arrays, f"{_OLD}.plan.periods")]
        self._endings: list[str] = []
        while self._has(scale := f"{_OLD}.plan.scales.{len(self._endings)}"):
            self._endings.append(", log" if self._has(f"{scale}.warp") else "")
        self._models: list[str] = []

    def convert_plan(self) -> None:
        plan, modes = f"{_NEW}.plan", len(self.arrays["shape"])
        require(self._ordered == ("reference.history" in self.arrays), "reference.history")
        require(self._ordered == self._has("reference.structure.series"), "the table's step")
        require(self._has("table.layout.variables") == (self._variables is not None), "the layout")
        self._move("table.layout", f"{plan}.layout")
        for name in ("step", "periods", "ties"):
            self._move(f"{_OLD}.plan.{name}", f"{plan}.{name}", optional=True)
        self._move(f"{_OLD}.plan.variables", f"{plan}.variables")
        # These two matter only while the models are fitted.
        self._put(plan, calendar=False, sources=np.arange(self._columns))
        self._put(plan, related=np.zeros((self._columns, 0), dtype=np.intp))
        self._move(f"{_OLD}.related", f"{plan}.related", optional=not self._has(f"{_OLD}.trees"))

        for name in ("centre", "spread"):
            self._move(f"{_OLD}.{name}", f"{_NEW}.levels.{name}")
        unseen = np.zeros(self._columns, dtype=bool)
        if self._has(f"{_OLD}.unseen"):
            unseen = self._take(f"{_OLD}.unseen").ravel()
        elif self.arrays[f"{plan}.variables"] < self._columns and self._has("table.encoding"):
            # Encoded values are positive, so only a column without any has the mean 0.
            never = self.arrays[f"{_NEW}.levels.centre"] == 0
            require(self._variables is None or not never.any(), "the list of unseen columns")
        self._put(f"{_NEW}.levels", unseen=unseen)
        short = self._take("table.short")
        self._put(f"{_NEW}.forms", tiles=np.ones((1, modes), dtype=np.intp))
        if self._ordered:
            self._put(f"{_NEW}.forms", short=short)

    def convert_models(self) -> None:
        self._add("mean", None, "mean-1")
        if self._ordered:
            self._add("interpolation", None, "interpolation-1")
        neighbours, lagged = self._take(f"{_OLD}.plan.neighbours"), self._has(f"{_OLD}.plan.lags")
        self._drop(f"{_OLD}.plan.lags")
        for scale in range(len(self._endings)):
            self._convert_scale(scale)
            branch = f"{_OLD}.branches.{scale}"
            self._add("regression", scale, "regression-1", groups=f"{branch}.rows")
            if neighbours:
                near = {name: f"{branch}.neighbours.{name}" for name in ("filled", "errors")}
                self._add("nearest rows", scale, "nearest-rows-1", **near)
                self._add("local regression", scale, "local-regression-1")
            if self._ordered:
                self._convert_series(scale, branch)
            if lagged:
                groups = f"{branch}.autoregressions"
                self._add("autoregression", scale, "autoregression-1", groups=groups)
        self._take(f"{_OLD}.plan.trees")
        if self._has(f"{_OLD}.trees"):
            self._convert_corrections()

    def _convert_scale(self, scale: int) -> None:
        """Each branch had a copy of its scale."""
        old, copy = f"{_OLD}.plan.scales.{scale}", f"{_OLD}.branches.{scale}.scale"
        require(under(self.arrays, old).keys() == under(self.arrays, copy).keys(), f"scale {scale}")
        self._drop(copy)
        for name in ("warp", "centre", "spread"):
            self._move(f"{old}.{name}", f"{_NEW}.plan.scales.{scale}.{name}", name == "warp")
        self._move(f"{_OLD}.branches.{scale}.highest", f"{_NEW}.levels.ceilings.{scale}")

    def _convert_series(self, scale: int, branch: str) -> None:
        prior = f"{_OLD}.plan.scales.{scale}.seasons"
        terms = under(self.arrays, f"{prior}.terms").keys()
        require(terms == under(self.arrays, f"{branch}.seasons.terms").keys(), "a seasonal profile")
        self._drop(f"{branch}.seasons.terms")
        # There is a term for the mean and one for each period, or two for some of the calendar's.
        doubled = [p for p in self._periods if p == WEEK or (p == YEAR and DAY in self._periods)]
        further = len(terms) // 3 - 1 - len(self._periods)
        require(further in (0, len(doubled)), "the list of periods")
        profiles = f"{branch}.seasons.profiles"
        self._add("seasonal profile", scale, "seasons-1", prior=prior, profiles=profiles)
        self._add("smoother", scale, "smoother-1", smoother=f"{branch}.smoother")
        if self._columns > 1:
            surprises = f"{branch}.surprises"
            self._add("smoother, then regression", scale, "smoother-first-1", surprises=surprises)
            parts = {name: f"{branch}.{name}" for name in ("anomalies", "remainder")}
            self._add("regression, then smoother", scale, "regression-first-1", **parts)

    def _convert_corrections(self) -> None:
        clues = self._clues()
        fitted = self._add("boosted trees", None, "corrections-1", trees=f"{_OLD}.trees")
        self._put(f"{fitted}.trees", depth=7)
        self._put_list(f"{fitted}.clues", clues)
        networks = 0
        while self._has(f"{_OLD}.networks.{networks}"):
            self._move(f"{_OLD}.networks.{networks}", f"{fitted}.networks.{networks}")
            self._put(f"{fitted}.networks.{networks}", direct=0.1, farthest=5.0)
            networks += 1
        if networks:
            self._add("network", None, "network-1")

    def _clues(self) -> list[str]:
        """They were known by their places, which were these."""
        related = range(self.arrays[f"{_NEW}.plan.related"].shape[1])
        plain = ["column", "base", "scale", "row observed", "row surprise"]
        plain += [f"related {number} surprise" for number in related]
        compared = [f"model {name}" for name in self._models]
        compared += [f"related {number}" for number in related]
        if len(related) > 2:
            compared += ["related median", "related least", "related greatest"]
        if self._ordered:
            for side in ("before", "after"):
                plain += [f"{side} distance", f"{side} surprise"]
                if related:
                    plain.append(f"{side} related change")
            compared += ["before", "after", "step before", "step after"]
            if self._periods:
                compared += ["cycle before", "cycle after"]
            plain += [f"phase {number}" for number in range(len(self._periods))]
            for reach in (3, 12, 48):
                plain += [f"surprise within {reach}", f"unrest within {reach}"]
        return plain + compared

    def convert_blend(self) -> None:
        names, weights = items(self.arrays, "table.names"), self._take("table.weights")
        require(len(names) == len(weights), "the list of models")
        self._drop("table.names")
        used = np.flatnonzero(weights.any(axis=1))
        self._put_list("ensemble.names", [names[number] for number in used])
        self._put("ensemble", weights=weights[used])
        kinds = self.arrays["table.calibration.describer.kinds"]
        self._put("ensemble.bands", sizes=1.0, groups=self._take("table.groups"), kinds=kinds)
        validation = str(self._take("table.validation")).encode()
        self._put("ensemble", validation=np.frombuffer(validation, dtype=np.uint8))

    def convert_calibration(self) -> None:
        describer = "ensemble.calibration.describer"
        self._move("table.calibration", "ensemble.calibration")
        require(self._has(f"{describer}.tie_units") == self._ties, "the ties")
        require(self._has(f"{describer}.variables") == (self._variables is not None), "intervals")
        features = [f"deviation{ending}" for ending in self._endings]
        features += ["row observed", "row unrest"]
        if self._ordered:
            features += ["deviation alone", "distance", "unrest within 10", "unrest within 100"]
        self._put_list(f"{describer}.features", features)
        self._put(describer, surroundings=False)

    def convert_encoding(self) -> None:
        if not self._has("table.encoding"):
            return
        mode, origin, unit, angles, first = (
            self._take(f"table.encoding.{name}")
            for name in ("mode", "origin", "unit", "angles", "first_angle")
        )
        if self._variables is not None:
            self._put("ensemble.encoding", mode=mode)
        reals = np.setdiff1d(np.arange(len(unit)), angles)
        kinds = "ensemble.encoding.kinds"
        self._put(f"{kinds}.0", tag="real-1", places=reals, origin=origin[reals], unit=unit[reals])
        if len(angles):
            self._put(f"{kinds}.1", tag="angle-1", places=angles, first=first)

    def _add(self, name: str, scale: int | None, tag: str, **fields: str) -> str:
        """Append a model, whose fields are moved from these names. Returns the name of its fit."""
        member = f"{_NEW}.models.{len(self._models)}"
        self._models.append(name if scale is None else name + self._endings[scale])
        self._put(member, name=name)
        if scale is not None:
            self._put(member, scale=scale)
        self._put(f"{member}.fitted", tag=tag)
        for field, old in fields.items():
            self._move(old, f"{member}.fitted.{field}")
        return f"{member}.fitted"

    def _names(self, prefix: str) -> list[str]:
        return [name for name in self.arrays if name == prefix or name.startswith(f"{prefix}.")]

    def _has(self, prefix: str) -> bool:
        return bool(self._names(prefix))

    def _take(self, name: str) -> NDArray[Any]:
        return self.arrays.pop(name)

    def _drop(self, prefix: str) -> None:
        for name in self._names(prefix):
            del self.arrays[name]

    def _move(self, old: str, new: str, optional: bool = False) -> None:
        if not (optional or self._has(old)):
            raise damaged(f"it has no array {old!r}")
        for name in self._names(old):
            self.arrays[new + name.removeprefix(old)] = self.arrays.pop(name)

    def _put(self, prefix: str, **values: Any) -> None:
        self.arrays |= {f"{prefix}.{name}": np.asarray(value) for name, value in values.items()}

    def _put_list(self, prefix: str, values: list[Any]) -> None:
        self._put(prefix, **{str(number): value for number, value in enumerate(values)})
