"""What a sparse completion needs, known before it starts."""

from collections.abc import Sequence

from solvers.sparse.fit import ranks_for, width_for

_FIXED_BYTES = 400_000_000
"""The compiler, the samples of cells, and blocks of temporary arrays."""
# Fits that the search keeps, their copies, and the float64 loadings of the decompositions.
_TABLES_AT_PEAK = 10
# A blend's members, the baseline, and Tucker and PARAFAC factors.
_TABLES_KEPT = 8


def memory_bytes(shape: Sequence[int], observed: int) -> int:
    """The peak of `complete_sparse`, with its input as int32 indices and float64 values."""
    order = len(shape)
    return (4 * order + 8 + 4 * order**2) * observed + sharded_memory_bytes(shape, observed)


def applying_bytes(shape: Sequence[int], observed: int) -> int:
    """The peak of a model's `apply`, with its input but without the model."""
    return (20 * len(shape) + 80) * observed + sharded_memory_bytes(shape, observed)


def sharded_memory_bytes(shape: Sequence[int], observed: int) -> int:
    """The peak of the process that calls `complete_sharded`."""
    return _FIXED_BYTES + _by_slice(shape, observed, _TABLES_AT_PEAK)


def model_bytes(shape: Sequence[int], observed: int) -> int:
    """About the most that the model and the factors take."""
    return _by_slice(shape, observed, _TABLES_KEPT)


def _by_slice(shape: Sequence[int], observed: int, tables: int) -> int:
    used = sum(min(size, observed) for size in shape)
    # Empty slices take no part in the fit, so the rank may be higher than the shape suggests.
    most = width_for(ranks_for(0, observed)[-1])
    entries = min(used * most, used * width_for(0) + 2 * observed)
    rank = min(most, width_for(ranks_for(used, observed)[-1]) * 2)
    return 8 * tables * entries + (40 + 16 * rank) * sum(shape)
