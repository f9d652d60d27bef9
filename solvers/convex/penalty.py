"""What the ADMM driver needs from a term g(z) of the objective."""

from abc import ABC, abstractmethod

from solvers.algebra import Array


class Penalty(ABC):
    dynamic_range = 1.0
    """How much larger the last input was than what `prox` removed; float32 limits this."""

    @abstractmethod
    def prox(self, w: Array, step: float, keep: float, take: float) -> None:
        """With z minimising g(z) + |z - w|^2 / (2 step), set `w` to `keep * w + take * z`.

        Blending in place saves a tensor of memory and a pass over it.
        """

    @abstractmethod
    def value(self, x: Array) -> float:
        """g(x), or a tight upper bound on it, in float64."""

    def refresh(self) -> None:  # noqa: B027 - most penalties carry nothing over
        """Forget any approximation carried from one `prox` to the next."""
