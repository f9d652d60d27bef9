"""The linear algebra that the model families share."""

from collections.abc import Callable

import numpy as np

from solvers.algebra import Array, around, unfold

Operator = Callable[[Array], Array]


def conjugate_gradients(
    apply: Operator, residual: Array, precondition: Operator, iterations: int, reduction: float
) -> Array:
    """An approximate x with apply(x) = residual, which is overwritten."""
    solution = np.zeros_like(residual)
    direction = precondition(residual)
    energy = first_energy = float(np.vdot(residual, direction))
    for _ in range(iterations):
        if energy <= reduction**2 * first_energy:
            break
        image = apply(direction)
        curvature = float(np.vdot(direction, image))
        if not curvature > 0:
            break
        image *= energy / curvature
        residual -= image
        solution += np.multiply(direction, energy / curvature, out=image)
        preconditioned = precondition(residual)
        previous, energy = energy, float(np.vdot(residual, preconditioned))
        direction *= energy / previous
        direction += preconditioned
    return solution


def mode_inner(left: Array, right: Array, mode: int) -> Array:
    """The product of two tensors' unfoldings, left_(k) right_(k)'."""
    first, second = around(left, mode), around(right, mode)
    if first.shape[2] == 1:
        return first[:, :, 0].T @ second[:, :, 0]
    unfolded = unfold(left, mode)
    return unfolded @ (unfolded if left is right else unfold(right, mode)).T
