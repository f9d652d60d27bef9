"""A table is read again in a model's form, if by itself it suggests another.

New rows may be too few to show their form, and the model may come from a release that guessed
differently.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

import solvers
from app.formats import FormatError, LabelledTensor, ReadOptions, axes_of
from app.formats.labelled.observations import entries_of
from solvers.records import Notice
from tensorfill.reading.errors import listing
from tensorfill.reading.options import join_items


def read_for(
    model: solvers.Model, read: Callable[[ReadOptions], LabelledTensor], options: ReadOptions
) -> LabelledTensor:
    """Where neither reading suits the model, the first, so that the refusal is about that."""
    first = read(options)
    told = options.dims or options.value or options.table
    if told or first.reading.table is None or _suits(model, first):
        return first
    unknown = _unknown_columns(model, first)
    if unknown and _have_gaps(first, unknown):
        return first
    with suppress(FormatError):
        second = read(options.model_copy(update=_form_of(model)))
        if _suits(model, second):
            return replace(second, warnings=[*second.warnings, _notice(first, unknown)])
    return first


def _suits(model: solvers.Model, read: LabelledTensor) -> bool:
    try:
        model.align(axes_of(read.dims, read.reading), read.shape)
    except solvers.InputError:
        return False
    return True


def _form_of(model: solvers.Model) -> dict[str, str]:
    *keys, columns = model.axes
    if columns.kind != "variables":
        return {"dims": join_items([axis.name for axis in model.axes])}
    form = {"value": join_items(columns.labels or [])}
    if keys[0].labels is None:
        return form | {"table": "matrix"}
    return form | {"table": "wide", "dims": join_items([axis.name for axis in keys])}


def _unknown_columns(model: solvers.Model, read: LabelledTensor) -> list[int]:
    known, last = set(map(str, model.axes[-1].labels or ())), read.dims[-1]
    labels = last.labels if last.kind == "variables" else None
    return [place for place, label in enumerate(labels or ()) if str(label) not in known]


def _have_gaps(read: LabelledTensor, columns: list[int]) -> bool:
    """Whether one of these columns has fewer values than the fullest."""
    width = read.shape[-1]
    counts = np.zeros(width, np.intp)
    for positions, _ in entries_of(read.cells):
        counts += np.bincount(positions % width, minlength=width)
    return bool((counts[columns] < counts.max()).any())


def _notice(first: LabelledTensor, unknown: list[int]) -> Notice:
    message = "The table was read in the model's form."
    if unknown:
        labels = first.dims[-1].labels or []
        message += f" It does not use {listing([labels[place] for place in unknown])}."
    return Notice(code="assumed_layout", message=message)
