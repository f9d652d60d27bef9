"""Factorisations of small matrices, in their own precision. Wrappers would double their time."""

import numpy as np
from scipy.linalg import lapack

from solvers.algebra import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and their vectors. The matrix is overwritten."""
    solve = lapack.ssyevd if matrix.dtype == np.float32 else lapack.dsyevd
    values, vectors, failed = solve(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors


def orthonormal(matrix: Array) -> Array:
    """A basis of a tall matrix's columns."""
    single = matrix.dtype == np.float32
    reflectors, sizes, _, _ = (lapack.sgeqrf if single else lapack.dgeqrf)(matrix)
    return np.asarray((lapack.sorgqr if single else lapack.dorgqr)(reflectors, sizes)[0])
