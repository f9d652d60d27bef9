"""Small arrays and PARAFAC models as documents of a bundle."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.store.bundles import Bundle
from solvers.factors import Parafac


def pack(arrays: Sequence[NDArray[Any]]) -> bytes:
    """One `.npy` after another."""
    stream = io.BytesIO()
    for array in arrays:
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def unpack(bundle: Bundle, name: str) -> list[NDArray[Any]]:
    data = bundle.read_bytes(name)
    stream, arrays = io.BytesIO(data), []
    while stream.tell() < len(data):
        arrays.append(np.load(stream, allow_pickle=False))
    return arrays


def pack_parafac(parafac: Parafac) -> dict[str, bytes]:
    consistency = [] if parafac.core_consistency is None else [parafac.core_consistency]
    quality = np.array([parafac.fit, *consistency])
    return {"parafac": pack([quality, parafac.weights, *parafac.factors])}


def read_parafac(bundle: Bundle) -> Parafac | None:
    if "parafac" not in bundle.names:
        return None
    quality, weights, *factors = unpack(bundle, "parafac")
    fit, *consistency = quality.tolist()
    return Parafac(weights, factors, fit, consistency[0] if consistency else None)
