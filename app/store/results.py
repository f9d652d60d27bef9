"""A result in a bundle: how it is laid out, and kept within its owner's room."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sqlalchemy as sa

from app.config import Config
from app.formats import DenseCells
from app.formats.arrays.npy import write_arrays
from app.store import bundles
from app.store.bundles import Draft
from app.store.cells import write_stretches
from app.store.database import Database
from app.store.errors import TooBigError
from app.store.models import jobs
from app.store.packing import pack, pack_parafac
from solvers.algebra import Array, NamedArrays
from solvers.result import Completion, Parafac
from solvers.settings import MAX_PARAFAC_COMPONENTS, Settings
from solvers.summary import Notice, Progress, Summary

if TYPE_CHECKING:
    from solvers.result import ListedCompletion

Outcome: TypeAlias = "Completion | ListedCompletion | Parafac"
"""What a worker makes. A `Parafac` is a refit, which lasts only until its request has read it."""

MOST_STEPS = 10_000
_FEWEST_STEPS = 50
_STEP_BYTES = 200
_HEADER_BYTES = 512
"""More than an array takes beside its values, in an npz or alone."""
_HELD_OUT_CELLS = 2000
_NOBODY = ""
_NO_ROOM = Notice(
    code="model_not_kept",
    message="The model was not kept, since it does not fit in your storage limit. "
    "To fill new data with it, delete jobs or tensors and run this job again.",
)


@dataclass(frozen=True)
class Staged:
    """A result whose arrays are written, but which does not exist until it is attached."""

    draft: Draft
    summary: Summary | None = None
    model_bytes: int | None = None

    @property
    def seconds(self) -> float:
        return self.summary.solve_seconds if self.summary else 0

    def attach(self, connection: sa.Connection) -> dict[str, Any]:
        """The columns with which the job must end, in this same transaction."""
        self.draft.attach(connection)
        result = self.summary and self.summary.model_dump()
        return {"bundle_id": self.draft.id, "result": result, "model_bytes": self.model_bytes}


@contextmanager
def staged(
    database: Database, config: Config, owner: str, job_id: str, outcome: Outcome
) -> Iterator[Staged]:
    """Raises `TooBigError` if the owner has no room even for the least of the result."""
    if isinstance(outcome, Parafac):
        # An owner who has no room left can still read, and a refit is a read.
        with bundles.draft(database, config, _NOBODY, limited=False) as draft:
            for name, document in pack_parafac(outcome).items():
                draft.add_bytes(name, document)
            yield Staged(draft)
        return
    contents = _contents(outcome)
    if config.max_stored_bytes is not None:
        contents = _within_room(database, config, owner, job_id, contents)
    with bundles.draft(database, config, owner, limited=False) as draft:
        yield contents.write(draft)


def dense_reservation(shape: Sequence[int], observed: int, settings: Settings) -> int:
    """Room for a result whatever its ranks, so that no finished work is thrown away.

    A long history and a large model take further room, if there is any.
    """
    cells, auto = math.prod(shape), settings.method == "auto"
    # The values, two bounds, a model, which is seldom larger, and the data without their scatter.
    numbers = cells * (1 + 2 * _holds_out(settings) + auto + bool(settings.scatter))
    ranks = [min(size, cells // size) for size in shape]
    numbers += math.prod(ranks) + sum(r * (n + 1) for r, n in zip(ranks, shape, strict=True))
    if asked := settings.parafac_components:
        components = min(MAX_PARAFAC_COMPONENTS, cells // max(shape)) if asked == "auto" else asked
        halves = 0 if settings.split_half is None else 2
        numbers += (sum(shape) + 1) * (components * (1 + halves) + 3)
    return 8 * numbers + report_bytes(shape, observed, settings)


def report_bytes(shape: Sequence[int], observed: int, settings: Settings) -> int:
    """Room for the samples of cells, a short history, and the arrays' headers."""
    sampled = _holds_out(settings) * min(observed, _HELD_OUT_CELLS)
    sampled += (settings.loss == "absolute") * observed // 2
    headers = (len(shape) + 2) * (8 if settings.parafac_components else 1)
    return 8 * sampled * (len(shape) + 2) + _FEWEST_STEPS * _STEP_BYTES + headers * _HEADER_BYTES


def _holds_out(settings: Settings) -> bool:
    return settings.method == "auto" or bool(settings.holdout)


def dump_steps(steps: Sequence[Progress], most: int = MOST_STEPS) -> list[dict[str, Any]]:
    """Of a very long history, evenly spaced steps, with the first and the last among them."""
    kept = np.linspace(0, len(steps) - 1, min(len(steps), most)).round().astype(int)
    return [steps[index].model_dump(exclude_none=True) for index in kept]


@dataclass(frozen=True)
class _Contents:
    summary: Summary
    history: Sequence[Progress]
    tensors: dict[str, Array]
    documents: dict[str, bytes]
    model: NamedArrays | None

    @property
    def most_bytes(self) -> int:
        # Each chunk begins with its layout's tag.
        size = sum(t.size * 8 + t.size // bundles.CHUNK_CELLS + 1 for t in self.tensors.values())
        size += sum(map(len, self.documents.values()))
        return size + sum(a.nbytes + _HEADER_BYTES for a in (self.model or {}).values())

    def with_steps(self, most: int) -> "_Contents":
        history = json.dumps(dump_steps(self.history, most)).encode()
        return replace(self, documents=self.documents | {"history": history})

    def without_model(self) -> "_Contents":
        warnings = [*self.summary.warnings, _NO_ROOM]
        summary = self.summary.model_copy(update={"warnings": warnings})
        return replace(self, model=None, summary=summary)

    def write(self, draft: Draft) -> Staged:
        for name, tensor in self.tensors.items():
            write_stretches(draft, name, DenseCells.of(tensor))
        for name, document in self.documents.items():
            draft.add_bytes(name, document)
        model_bytes = draft.add_stream("model", write_arrays(self.model)) if self.model else None
        return Staged(draft, self.summary, model_bytes)


def _contents(completion: "Completion | ListedCompletion") -> _Contents:
    tucker = completion.tucker
    tensors = {"core": tucker.core}
    if not isinstance(completion, Completion):
        held_out = completion.held_out
    else:
        tensors["fitted"], held_out = completion.fitted, None
        if assessment := completion.assessment:
            tensors |= {"lower": assessment.lower, "upper": assessment.upper}
            held_out = assessment.held_out
        if completion.removed is not None:
            tensors["observed"] = np.where(completion.removed, np.nan, completion.data)
    documents = {"factors": pack(tucker.factors), "spectrum": pack(tucker.singular_values)}
    if completion.parafac:
        documents |= pack_parafac(completion.parafac)
    for name, sample in {"held_out": held_out, "outliers": completion.outliers}.items():
        if sample:
            documents[name] = pack([sample.indices, sample.observed, sample.predicted])
    model = completion.model.arrays() if completion.model else None
    contents = _Contents(completion.summary, completion.history, tensors, documents, model)
    return contents.with_steps(MOST_STEPS)


def _within_room(
    database: Database, config: Config, owner: str, job_id: str, whole: _Contents
) -> _Contents:
    """As much of the result as the owner has room for, with that room reserved."""
    choices = [whole, whole.with_steps(_FEWEST_STEPS)]
    if whole.model and "fitted" in whole.tensors:
        choices.append(choices[-1].without_model())
    running = (jobs.c.id == job_id) & (jobs.c.status == "running")
    reserved = database.scalar(sa.select(jobs.c.reserved_bytes).where(running))
    for contents in choices:
        # A job that is no longer running will find its lease gone.
        if reserved is None or contents.most_bytes <= reserved:
            break
        try:
            with database.transaction() as connection:
                bundles.check_room(connection, config, owner, contents.most_bytes - reserved)
                connection.execute(
                    jobs.update().where(running).values(reserved_bytes=contents.most_bytes)
                )
            break
        except TooBigError:
            if contents is choices[-1]:
                raise
    return contents
