"""Opens a model of any format that a release has written."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np

from solvers.algebra import NamedArrays
from solvers.errors import InputError
from solvers.result import Model
from solvers.stored.packing import CHECKSUM, checksum, damaged, within
from solvers.stored.upgrade import UPGRADES

_COMMON = ("format", CHECKSUM, "axes", "parafac")


@dataclass(frozen=True)
class _Format:
    module: str
    """It has `load` and `try_out`. It is named, so that its libraries load on first use."""
    sections: tuple[str, ...]
    """What its arrays' names begin with, in this or an earlier version."""


_FORMATS = {
    "dense": _Format(
        "solvers.stored.dense", ("shape", "settings", "reference", "ensemble", "table")
    ),
    "sparse-cp": _Format("solvers.sparse.model", ("predictor", "origin")),
    "log": _Format("solvers.logs.model", ("shape", "form", "table", "log", "fills", "knots")),
}
_CURRENT = ("dense-5", "sparse-cp-2", "log-1")


def load_model(arrays: NamedArrays) -> Model:
    """Raises `InputError` unless the arrays are a whole model."""
    if "format" not in arrays:
        raise InputError("these arrays are not a tensorfill model: they have no 'format'")
    tag = str(np.asarray(arrays["format"]))
    if tag not in _CURRENT and tag not in UPGRADES:
        raise InputError(f"the model's format {tag[:60]!r} is unknown: upgrade tensorfill")
    form = _FORMATS[tag.rpartition("-")[0]]
    load: Callable[[NamedArrays], Model] = resolve_name(f"{form.module}:load")
    try:
        own = within(arrays, (*_COMMON, *form.sections))
        if tag in _CURRENT:
            model = load(own)
            if not np.array_equal(own.get(CHECKSUM, -1), checksum(own)):
                raise damaged("an array is missing or has been changed")
            return model
        while tag in UPGRADES:
            own = UPGRADES[tag](own)
            tag = str(own["format"])
        model = load(own)
        # These formats have no checksum, so only using the model shows that its parts agree.
        resolve_name(f"{form.module}:try_out")(model)
    except InputError as error:
        raise error if str(error).startswith("the model") else damaged(str(error)) from None
    except KeyError as error:
        raise damaged(f"it has no array {error}") from None
    except Exception as error:
        raise damaged(f"its arrays do not fit together ({type(error).__name__})") from error
    return model
