"""The .npz that the Python client sends: cells, with modes that describe themselves in full.

`tensorfill_dims` holds the bytes of a JSON tensor's `dims`. The cells are `data`, or else `shape`,
`indices` and `values`. Limits such as `<0.5` are `limit_indices`, `limit_low` and `limit_high`.
"""

from collections.abc import Callable

import numpy as np

from app.formats.arrays import variables
from app.formats.arrays.json import dims_from_json, parse_json
from app.formats.intake.source import Source
from solvers.cells import Censored
from tensorfill.reading.cells import Cells, DenseCells
from tensorfill.reading.dims import renamed
from tensorfill.reading.errors import FormatError
from tensorfill.reading.model import LabelledTensor, Layout, Reading

MARK = "tensorfill_dims"


def read_described(
    arrays: variables.Variables, source: Source, listed: Callable[[], Cells]
) -> LabelledTensor:
    """`listed` reads the list of cells, a block at a time."""
    cells: Cells
    if "data" in arrays:
        array = variables.checked(arrays, "data", source).load()
        cells = variables.array_cells(DenseCells.of(array), source)
    else:
        (modes,) = _member(arrays, "shape", "iu", None).shape
        count, _ = _member(arrays, "indices", "iu", None, modes).shape
        _member(arrays, "values", "f", count)
        cells = listed()
    document = parse_json(_member(arrays, MARK, "u", None).load().tobytes(), source.limits)
    dims = renamed(dims_from_json(document, len(cells.shape)), source.options)
    reading = Reading(format="npz", layout=Layout(stated=True))
    censored = _limits(arrays, cells.shape) if "limit_indices" in arrays else None
    return LabelledTensor(cells, dims, reading, censored=censored)


def _limits(arrays: variables.Variables, shape: tuple[int, ...]) -> Censored:
    indices = _member(arrays, "limit_indices", "iu", None, len(shape)).load().astype(np.intp)
    low, high = (
        _member(arrays, f"limit_{end}", "f", len(indices)).load() for end in ("low", "high")
    )
    if not (((indices >= 0) & (indices < shape)).all() and (low <= high).all()):
        raise FormatError("Each limit needs a cell within the shape, and a low end below its high.")
    return Censored(indices, low.astype(np.float64), high.astype(np.float64))


def _member(
    arrays: variables.Variables, name: str, kinds: str, *shape: int | None
) -> variables.Variable:
    """`shape` has None where any size will do."""
    found = arrays.get(name)
    if (
        found is None
        or found.dtype.kind not in kinds
        or len(found.shape) != len(shape)
        or any(size not in (None, own) for size, own in zip(shape, found.shape, strict=True))
    ):
        raise FormatError(
            f"The file has '{MARK}', as the Python client's uploads do, but its array '{name}' is "
            "absent or has the wrong shape or type. Use a client of the service's release."
        )
    return found
