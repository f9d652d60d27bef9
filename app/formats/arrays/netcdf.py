"""netCDF 3 and 4, and plain HDF5: their variables, and the same file with its gaps filled."""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from posixpath import basename
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays import hdf5, netcdf3
from app.formats.arrays.cf import Field, text_of
from app.formats.arrays.filling import Fills
from app.formats.arrays.grids import Fields, put_grid, read_grid
from app.formats.arrays.pandas_frames import frames
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from solvers.algebra import Mask
from tensorfill.reading.dims import unused_name
from tensorfill.reading.model import FILLED, LabelledTensor

_FLAGS = "not_filled filled"


def read_netcdf(source: Source) -> LabelledTensor:
    if source.head(3) == b"CDF":
        with netcdf3.opened(source.path) as fields:
            return read_grid("nc", fields, source)
    with _opened(source.path, source, "r") as (nodes, fields):
        netcdf = any("_Netcdf4Dimid" in node.attrs for node in nodes.values())
        return read_grid("nc" if netcdf else "hdf5", fields, source)


def fill_netcdf(source: Source, answer: Answer, target: Path) -> None:
    """With additions, the answer to netCDF 3 is netCDF 4, as every download as `nc` is."""
    fills, classic = Fills.of(answer, source.options), source.head(3) == b"CDF"
    if classic:
        filled = source.scratch / "filled-classic" if answer.additions else target
        shutil.copyfile(source.path, filled)
        with netcdf3.opened(filled) as fields:
            shares = put_grid(fields, fills, answer.reading)
        if not answer.additions:
            return
        netcdf3.to_version_4(filled, target)
    else:
        shutil.copyfile(source.path, target)
    with _opened(target, source, "r+") as (nodes, fields):
        if not classic:
            shares = put_grid(fields, fills, answer.reading)
        for name, (share, clipped) in shares.items() if answer.additions else ():
            flag = FILLED if len(shares) == 1 else f"{basename(name)}_{FILLED}"
            _add_flags(nodes, name, flag, share.filled, clipped)


@contextmanager
def _opened(path: Path, source: Source, mode: str) -> Iterator[tuple[hdf5.Nodes, Fields]]:
    with hdf5.opened(path, mode) as nodes:
        datasets = {n: d for n, d in nodes.items() if hdf5.is_dataset(d) and d.shape is not None}
        paths = {dataset.id: name for name, dataset in datasets.items()}
        fields = frames(nodes, source)
        stores = tuple(f"{name}/" for name in fields)
        dimensions = {
            name: tuple(
                paths.get(dim[0].id, "") if len(dim) else text_of(dim.label) for dim in dataset.dims
            )
            for name, dataset in datasets.items()
            if not text_of(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension")
            and (name == source.options.variable or not name.startswith(stores))
        }
        for name, shape in _shapes(datasets, dimensions).items():
            dataset = datasets[name]
            numeric = dataset.dtype.kind in "iuf" and dataset.dtype.itemsize > 1
            fields[name] = Field(
                shape,
                dataset.dtype,
                partial(_load, dataset, shape, source),
                dataset.attrs,
                dimensions[name],
                (dataset.fillvalue or None) if numeric else None,
                annotate=dataset.attrs.modify,
                store=partial(_store, dataset),
            )
        yield nodes, fields


def _shapes(
    datasets: hdf5.Nodes, dimensions: Mapping[str, tuple[str, ...]]
) -> dict[str, tuple[int, ...]]:
    """An unlimited dimension is as long as its longest variable. The others end early in the file.

    One without a value for its unwritten records, as in plain HDF5, keeps its own length.
    """
    lengths: dict[str, int] = defaultdict(int)
    for name, paths in dimensions.items():
        dataset = datasets[name]
        for path, size in zip([name] if dataset.is_scale else paths, dataset.shape, strict=False):
            lengths[path] = max(lengths[path], size)
    shapes = {}
    for name, paths in dimensions.items():
        dataset = datasets[name]
        marked = dataset.dtype.kind in "iuf" and (
            dataset.fillvalue or "_FillValue" in dataset.attrs
        )
        shapes[name] = tuple(
            lengths[path] if marked and most is None and path in datasets else size
            for path, size, most in zip(paths, dataset.shape, dataset.maxshape, strict=True)
        )
    return shapes


def _load(dataset: Any, shape: tuple[int, ...], source: Source) -> NDArray[Any]:
    written = hdf5.load(dataset, source)
    if written.shape == shape:
        return written
    source.limits.check_unpacked(prod(shape) * dataset.dtype.itemsize)
    array = np.full(shape, dataset.fillvalue, dataset.dtype)
    array[tuple(map(slice, written.shape))] = written
    return array


def _store(dataset: Any, array: NDArray[Any]) -> None:
    if array.shape != dataset.shape:
        dataset.resize(array.shape)
    hdf5.store(dataset, array)


def _add_flags(nodes: hdf5.Nodes, name: str, flag: str, filled: Mask, clipped: int) -> None:
    """A variable on the same dimensions that says which cells were filled."""
    dataset = nodes[name]
    group, filled = dataset.parent, filled.reshape(dataset.shape).astype(np.int8)
    earlier: Any = nodes.get(name.removesuffix(basename(name)) + flag)
    ours = earlier is not None and text_of(earlier.attrs.get("flag_meanings")) == _FLAGS
    if ours and earlier.maxshape == dataset.maxshape:
        _store(earlier, filled)
        return
    flag = unused_name(flag, group)
    flags = group.create_dataset(
        flag, data=filled, maxshape=dataset.maxshape, compression="gzip", track_order=True
    )
    for own, other in zip(flags.dims, dataset.dims, strict=True):
        if len(other):
            own.attach_scale(other[0])
    flags.attrs.update(flag_values=np.array([0, 1], np.int8), flag_meanings=np.bytes_(_FLAGS))
    if clipped:
        flags.attrs["comment"] = np.bytes_(
            f"{clipped} values lay beyond what the variable's type and valid range hold, and "
            "were set to the nearest that they do."
        )
    if "ancillary_variables" not in dataset.attrs:
        dataset.attrs["ancillary_variables"] = np.bytes_(flag.encode())
