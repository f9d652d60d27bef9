"""Lets a model that works on lists of cells take an array too."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from solvers.cells import Observations
from solvers.prepare.support import as_tensor
from solvers.result import Completion, ListedCompletion


def in_the_form_of(
    data: ArrayLike | Observations, fill: Callable[[Observations], ListedCompletion]
) -> Completion | ListedCompletion:
    """What `fill` makes of the observed cells: as a list if they came as one, or else dense."""
    if isinstance(data, Observations):
        return fill(data)
    tensor = as_tensor(data)
    return fill(Observations.of(tensor)).dense(tensor)
