"""Tucker and PARAFAC decompositions as files."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.documents import stream_json
from app.formats.arrays.npy import write_arrays
from app.formats.arrays.variables import dim_arrays
from app.formats.writer import MEDIA_TYPES
from solvers.algebra import Array
from solvers.result import Parafac, Tucker
from tensorfill.reading.cells import stretches
from tensorfill.reading.model import Dim, Download, FactorFormat, Label
from tensorfill.reading.tables.spreadsheet import as_text

_ROWS_A_CHUNK = 4096


def write_tucker(format: FactorFormat, tucker: Tucker, dims: Sequence[Dim]) -> Download:
    """The CSV holds the factors alone."""
    by_mode = {"factors": tucker.factors, "singular_values": tucker.singular_values}
    if format == "json":
        chunks = stream_json({**by_mode, "dims": _labelled(dims), "core": tucker.core})
    elif format == "csv":
        chunks = _table(tucker.factors, dims, None)
    else:
        chunks = _archive(format, {"core": tucker.core}, by_mode, dims)
    return Download(chunks, MEDIA_TYPES[format], format)


def write_parafac(format: FactorFormat, parafac: Parafac, dims: Sequence[Dim]) -> Download:
    """In npz and MAT, `summary` is JSON text. The CSV holds the factors and weights alone."""
    summary = parafac.summary
    if format == "json":
        names = ("weights", "factors", "leverage", "residuals", "halves", "scales")
        members = {name: getattr(parafac, name) for name in names}
        chunks = stream_json({**members, **summary.model_dump(), "dims": _labelled(dims)})
    elif format == "csv":
        chunks = _table(parafac.factors, dims, parafac.weights)
    else:
        scores = ("fit", "core_consistency", "explained", "explained_variation")
        arrays: dict[str, NDArray[Any]] = {"weights": parafac.weights}
        arrays |= {name: np.array(getattr(parafac, name), float) for name in scores}
        if parafac.scales is not None:
            arrays["scales"] = parafac.scales
        arrays["summary"] = np.array([summary.model_dump_json()])
        chunks = _archive(format, arrays, parafac.by_mode(), dims)
    return Download(chunks, MEDIA_TYPES[format], format)


def _labelled(dims: Sequence[Dim]) -> list[dict[str, object]]:
    return [{"name": dim.name, "labels": dim.labels} for dim in dims]


def _archive(
    format: FactorFormat,
    arrays: Mapping[str, NDArray[Any]],
    by_mode: Mapping[str, Sequence[Array]],
    dims: Sequence[Dim],
) -> Iterator[bytes]:
    """A list with one array for each mode is a cell array in MAT, and numbered arrays in npz."""
    if format == "mat":
        from app.formats.arrays.mat import write_variables

        return write_variables({**arrays, **by_mode}, dims)
    numbered = {
        f"{name.replace('factors', 'factor')}_{mode}": array
        for name, items in by_mode.items()
        for mode, array in enumerate(items)
    }
    return write_arrays({**arrays, **numbered, **dim_arrays(dims)})


def _table(factors: Sequence[Array], dims: Sequence[Dim], weights: Array | None) -> Iterator[bytes]:
    """One row for each label of each mode and one column for each component; weights come last."""
    width = max(factor.shape[1] for factor in factors)
    yield _lines([["mode", "label", *(f"component_{number + 1}" for number in range(width))]])

    def row(mode: str, label: Label, loadings: Array) -> list[Label]:
        cells: list[Label] = ["" if isnan(value) else value for value in loadings.tolist()]
        return [as_text(mode), as_text(str(label)), *cells, *[""] * (width - len(cells))]

    for dim, factor in zip(dims, factors, strict=True):
        labels = dim.labels or range(len(factor))
        for start, stop in stretches(len(factor), _ROWS_A_CHUNK):
            yield _lines([row(dim.name, labels[at], factor[at]) for at in range(start, stop)])
    if weights is not None:
        yield _lines([row("", "weight", weights)])


def _lines(rows: Sequence[Sequence[Label]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
