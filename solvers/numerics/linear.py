"""The linear algebra that the model families share."""

from collections.abc import Callable

import numpy as np

from solvers.algebra import Array, around, mode_product, unfold
from solvers.numerics.blocks import each_block, spans

Operator = Callable[[Array], Array]

# Blocks have this size on any number of threads, so that rounding does not depend on that number.
_BLOCK_CELLS = 1 << 19


def conjugate_gradients(
    apply: Operator,
    residual: Array,
    precondition: Operator,
    iterations: int,
    reduction: float,
    solution: Array | None = None,
) -> Array:
    """`solution` plus an approximate x with apply(x) = residual. Both are overwritten."""
    solution = np.zeros_like(residual) if solution is None else solution
    direction = precondition(residual)
    energy = first_energy = float(np.vdot(residual, direction))
    for left in reversed(range(iterations)):
        if energy <= reduction**2 * first_energy:
            break
        work = apply(direction)
        curvature = float(np.vdot(direction, work))
        if not curvature > 0:
            break
        work *= energy / curvature
        residual -= work
        solution += np.multiply(direction, energy / curvature, out=work)
        del work
        if left:
            work = precondition(residual)
            previous, energy = energy, float(np.vdot(residual, work))
            direction *= energy / previous
            direction += work
            del work
    return solution


def solve_slices(
    apply: Operator, residual: Array, inverse: Array, mode: int, iterations: int
) -> Array:
    """Conjugate gradients for a separate system in each slice of a mode, all at once.

    `inverse` is that of the systems' diagonal, and `residual` is overwritten.
    """
    shape = [-1 if axis == mode else 1 for axis in range(residual.ndim)]
    tiny = np.finfo(residual.dtype).tiny

    def inner(left: Array, right: Array) -> Array:
        sums: Array = np.einsum("aib,aib->i", around(left, mode), around(right, mode))
        return sums.reshape(shape)

    solution, direction = np.zeros_like(residual), residual * inverse
    energy = inner(residual, direction)
    for _ in range(iterations):
        image = apply(direction)
        length = energy / np.maximum(inner(direction, image), tiny)
        solution += length * direction
        residual -= length * image
        preconditioned = residual * inverse
        previous, energy = energy, inner(residual, preconditioned)
        direction *= energy / np.maximum(previous, tiny)
        direction += preconditioned
    return solution


def _fibre_blocks(view: Array) -> list[tuple[slice, slice, slice]]:
    """Cut a tensor seen as (before, mode, after) into blocks of whole fibres."""
    before, size, after = view.shape
    rows = spans(before, _BLOCK_CELLS // (size * after) or 1)
    return [(r, slice(None), c) for r in rows for c in spans(after, _BLOCK_CELLS // size or 1)]


def map_fibres(operator: Operator, tensor: Array, mode: int) -> Array:
    """Apply an operator that keeps the shape (before, mode, after), on threads if it is large."""
    view = around(tensor, mode)
    if tensor.size <= _BLOCK_CELLS:
        return operator(view).reshape(tensor.shape)
    image = np.empty_like(view)

    def work(block: tuple[slice, slice, slice]) -> None:
        image[block] = operator(view[block])

    each_block(work, _fibre_blocks(view))
    return image.reshape(tensor.shape)


def square_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """`mode_product` with a square matrix, on threads if the tensor is large."""
    if tensor.size <= _BLOCK_CELLS:
        return mode_product(tensor, matrix, mode)
    view = around(tensor, mode)
    image = np.empty_like(view)

    def work(block: tuple[slice, slice, slice]) -> None:
        if view.shape[2] == 1:
            np.matmul(view[block][..., 0], matrix.T, out=image[block][..., 0])
        else:
            np.matmul(matrix, view[block], out=image[block])

    each_block(work, _fibre_blocks(view))
    return image.reshape(tensor.shape)


def mode_inner(left: Array, right: Array, mode: int) -> Array:
    """The product of two tensors' unfoldings, left_(k) right_(k)'."""
    first, second = around(left, mode), around(right, mode)
    if max(left.size, right.size) <= _BLOCK_CELLS:
        return _inner(first, first if left is right else second)
    blocks = _fibre_blocks(max(first, second, key=np.size))
    parts = np.empty((len(blocks), first.shape[1], second.shape[1]), np.result_type(left, right))

    def work(number: int) -> None:
        block = first[blocks[number]]
        parts[number] = _inner(block, block if left is right else second[blocks[number]])

    each_block(work, range(len(blocks)))
    return np.asarray(parts.sum(axis=0))


def _inner(first: Array, second: Array) -> Array:
    """Of tensors seen as (before, mode, after)."""

    def unfolded(view: Array) -> Array:
        return view[:, :, 0].T if view.shape[2] == 1 else unfold(view, 1)

    matrix = unfolded(first)
    return matrix @ (matrix if first is second else unfolded(second)).T


def lower_inverse(triangle: Array) -> Array:
    """Of a lower triangular matrix, by halves. SciPy's takes long to import."""
    half = len(triangle) // 2
    if half < 24:
        return np.linalg.inv(triangle)
    inverse = np.zeros_like(triangle)
    top = inverse[:half, :half] = lower_inverse(triangle[:half, :half])
    bottom = inverse[half:, half:] = lower_inverse(triangle[half:, half:])
    inverse[half:, :half] = -bottom @ triangle[half:, :half] @ top
    return inverse
