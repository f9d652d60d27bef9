"""Putting an answer into the upload that it belongs to, with the same care as in reading it."""

import gzip
import shutil
from collections.abc import Callable
from dataclasses import replace
from math import prod
from pathlib import Path
from pkgutil import resolve_name

from app.formats.errors import NotFillable, faults_of_the_file
from app.formats.intake import archive, exchange
from app.formats.intake.child import run_in_child
from app.formats.intake.detect import TEXT_FORMATS, is_small, unpacked
from app.formats.intake.files import WORK_A_FILE, Files
from app.formats.intake.reader import read_here
from app.formats.intake.source import Source
from app.formats.labelled.answer import Answer
from tensorfill.reading.context import Known
from tensorfill.reading.errors import FormatError, TooLargeError
from tensorfill.reading.model import InputFormat, Reading

Filler = Callable[[Source, Answer, Path], None]
"""Writes the unpacked upload, with the answer in its gaps, to the path."""

# By name, so that a format's libraries load on first use.
_FILLERS: dict[InputFormat, str] = {
    "npy": "arrays.npy:fill_npy",
    "npz": "arrays.npz:fill_npz",
    "json": "arrays.json:fill_json",
    "tns": "arrays.tns:fill_tns",
    "mat": "arrays.mat:fill_mat",
    "nc": "arrays.netcdf:fill_netcdf",
    "hdf5": "arrays.netcdf:fill_netcdf",
    "zarr": "arrays.zarr:fill_zarr",
    "csv": "tables.csv_filler:fill_csv",
    "tsv": "tables.csv_filler:fill_csv",
    "xlsx": "tables.xlsx_filler:fill_xlsx",
    "parquet": "tables.parquet:fill_parquet",
    "feather": "tables.feather:fill_feather",
    "jsonl": "tables.records:fill_records",
}
_TARGET = "filled-upload"


def filled_upload(source: Source, answer: Answer) -> Path:
    """The filled file, in the scratch folder. Without additions, it is packed as the upload was."""
    reading, work = answer.reading, 16 * prod(answer.shape)
    plain = reading.format in (*TEXT_FORMATS, "npy") and reading.compression is None
    if plain and is_small(source.size) and is_small(work // 8):
        _fill_here(source, answer)
    else:
        exchange.save_answer(source.scratch, answer)
        run_in_child(_fill_for_parent, source, work + WORK_A_FILE * len(reading.files or ()))
    return source.scratch / _TARGET


def _fill_for_parent(source: Source) -> None:
    _fill_here(source, exchange.open_answer(source.scratch))


def _fill_here(source: Source, answer: Answer) -> None:
    target, bare = source.scratch / _TARGET, source.scratch / "filled-file"
    with faults_of_the_file():
        inner = unpacked(source)
        if len(inner.members) > 1:
            archive.repack(source.path, _fill_files(inner.source, answer), target)
            return
        _fill_file(inner.source, answer, bare)
        if inner.compression is None or answer.additions:
            bare.rename(target)
        elif inner.members:
            archive.repack(source.path, {inner.members[0]: bare}, target)
        else:
            with bare.open("rb") as file, gzip.GzipFile(target, "wb", 1, mtime=0) as packed:
                shutil.copyfileobj(file, packed)


def _fill_files(source: Source, answer: Answer) -> dict[str, Path]:
    files = Files(source, read_here)
    paths = {name: member.scratch / _TARGET for name, member in files.sources.items()}
    for name, share in zip(paths, files.stack.shares(answer), strict=True):
        _fill_file(files.sources[name], share, paths[name])
    return paths


def _fill_file(source: Source, answer: Answer, target: Path) -> None:
    reading = answer.reading
    fill: Filler = resolve_name(
        f"app.formats.{_FILLERS['jsonl' if reading.records else reading.format]}"
    )
    try:
        fill(replace(source, warnings=[], known=_known(reading)), answer, target)
    except FormatError as error:
        if reading.table is None or isinstance(error, TooLargeError):
            raise
        # The release that stored the table read it, so its answer can at least be written anew.
        raise NotFillable(str(error)) from error


def _known(reading: Reading) -> Known | None:
    """A table is filled in the roles that it was read in, whichever release guessed them."""
    if reading.table is None or reading.mode_columns is None or reading.sheets:
        return None
    indexed = reading.index_base is not None
    return Known(reading.mode_columns, set(reading.extra_columns or ()), reading.table, indexed)
