"""Small arrays and PARAFAC models as documents of a bundle."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.npy import write_arrays
from app.store.bundles import Bundle
from solvers.components import Parafac

_EARLIER = (
    "The job ran on a release that compared its components with the Tucker model, and not with "
    "the data. Submit it again."
)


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
    return {"parafac_arrays": b"".join(write_arrays(parafac.arrays()))}


def read_arrays(bundle: Bundle, name: str) -> dict[str, NDArray[Any]]:
    with bundle.open(name) as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def read_parafac(bundle: Bundle) -> Parafac | None:
    if "parafac_arrays" in bundle.names:
        return Parafac.from_arrays(read_arrays(bundle, "parafac_arrays"))
    if "parafac" not in bundle.names:
        return None
    quality, weights, *factors = unpack(bundle, "parafac")
    fit, *consistency = quality.tolist()
    reasons = dict.fromkeys(("explained", "explained_variation", "leverage", "residuals"), _EARLIER)
    return Parafac(weights, factors, fit, consistency[0] if consistency else None, reasons=reasons)
