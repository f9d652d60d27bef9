"""A fit as a model: plain named arrays under a format tag, which can fill new slices."""

from collections.abc import Callable, Mapping, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solvers.axes import Axis
from solvers.cells import Censored, Observations
from solvers.errors import InputError

if TYPE_CHECKING:
    from solvers.monitor import ProgressCallback
    from solvers.result import Completion
    from solvers.sparse.result import SparseCompletion

NamedArrays = Mapping[str, NDArray[Any]]

# Each format's loader, by name so that its libraries load on first use. A tag is never withdrawn.
_LOADERS: dict[str, str] = {
    "dense-1": "solvers.applied.model:load",
    "dense-2": "solvers.applied.model:load",
    "dense-3": "solvers.applied.model:load",
    "dense-4": "solvers.applied.model:load",
    "sparse-cp-1": "solvers.sparse.model:load",
}


class Model(Protocol):
    @property
    def axes(self) -> tuple[Axis, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def arrays(self) -> NamedArrays:
        """All that `load_model` needs, the tag among them as the text array `format`."""

    def apply(
        self,
        data: ArrayLike | Observations,
        axes: Sequence[Axis] = (),
        *,
        censored: Censored | None = None,
        progress: "ProgressCallback | None" = None,
    ) -> "Completion | SparseCompletion":
        """Fill new slices along one mode. The model does not change."""


def load_model(arrays: NamedArrays) -> Model:
    tag = str(np.asarray(arrays["format"])) if "format" in arrays else None
    if tag is None:
        raise InputError("these arrays are not a tensorfill model: they have no 'format'")
    if tag not in _LOADERS:
        raise InputError(f"the model's format {tag[:60]!r} is unknown: upgrade tensorfill")
    load: Callable[[NamedArrays], Model] = resolve_name(_LOADERS[tag])
    try:
        return load(arrays)
    except KeyError as error:
        raise InputError(f"the model is damaged: it has no array {error}") from None
