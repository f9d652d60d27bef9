"""Tensors and answers as files in the folder that the child process shares."""

from dataclasses import asdict
from math import prod
from pathlib import Path

import numpy as np

from app.formats.labelled.answer import Answer
from solvers.cells import Censored
from solvers.summary import Notice
from tensorfill.reading.cells import Cells, DenseCells, FileVector, SparseCells, blocks
from tensorfill.reading.model import Dim, Frozen, LabelledTensor, Reading


class _Described(Frozen):
    shape: tuple[int, ...]
    dims: list[Dim]
    reading: Reading


class _Tensor(_Described):
    warnings: list[Notice]
    observed: int


class _Answer(_Described):
    keep_observed: bool
    additions: bool


def save_tensor(folder: Path, tensor: LabelledTensor) -> None:
    _save_cells(folder / "cells", tensor.cells)
    if tensor.censored is not None:
        np.savez(folder / "censored.npz", **asdict(tensor.censored))
    described = _Tensor.model_validate(tensor, from_attributes=True)
    (folder / "tensor").write_text(described.model_dump_json(), "utf-8")


def open_tensor(folder: Path) -> LabelledTensor:
    told = _Tensor.model_validate_json((folder / "tensor").read_bytes())
    censored = None
    if (folder / "censored.npz").exists():
        with np.load(folder / "censored.npz") as arrays:
            censored = Censored(**arrays)
    cells = _open_cells(folder / "cells", told.shape)
    return LabelledTensor(
        cells, told.dims, told.reading, told.warnings, told.observed, censored=censored
    )


def save_answer(folder: Path, answer: Answer) -> None:
    _save_cells(folder / "result", answer.result)
    _save_cells(folder / "original", answer.original)
    described = _Answer.model_validate(answer, from_attributes=True)
    (folder / "answer").write_text(described.model_dump_json(), "utf-8")


def open_answer(folder: Path) -> Answer:
    told = _Answer.model_validate_json((folder / "answer").read_bytes())
    result, original = (_open_cells(folder / name, told.shape) for name in ("result", "original"))
    return Answer(
        result, original, told.dims, told.reading, told.keep_observed, None, told.additions
    )


def _save_cells(stem: Path, cells: Cells) -> None:
    values, positions = stem.with_suffix(".values"), stem.with_suffix(".positions")
    match cells:
        case SparseCells(_, FileVector(first), FileVector(second)) if stem.parent in first.parents:
            first.rename(positions)
            second.rename(values)
            return
    with values.open("wb") as value_file:
        if not isinstance(cells, SparseCells):
            for block in blocks(cells):
                value_file.write(np.ascontiguousarray(block, np.float64).data)
            return
        with positions.open("wb") as position_file:
            for places, block in cells.entries():
                position_file.write(np.ascontiguousarray(places).data)
                value_file.write(np.ascontiguousarray(block).data)


def _open_cells(stem: Path, shape: tuple[int, ...]) -> Cells:
    values, positions = stem.with_suffix(".values"), stem.with_suffix(".positions")
    if positions.exists():
        return SparseCells.in_files(shape, positions, values)
    return DenseCells(shape, FileVector(values, np.dtype(np.float64), prod(shape)))
