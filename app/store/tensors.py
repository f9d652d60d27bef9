"""Uploaded tensors: a short description in a row, and the cells and labels in a bundle."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import sqlalchemy as sa
from pydantic import Field

from app.config import Config
from app.formats import Dim, LabelledTensor, Reading, SparseCells
from app.formats.labelled.observations import entries_of
from app.store import bundles, models
from app.store.bundles import Bundle, Draft
from app.store.cells import ChunkedCells, ListedCells, StoredCells, write_list, write_stretches
from app.store.database import NOW, Database, Row
from app.store.models import jobs, tensors
from app.store.packing import pack, unpack
from app.store.queries import Condition, Page, new_id, newest_first, not_found, owned
from solvers.cells import Censored
from solvers.summary import Notice, Record
from tensorfill.reading.axes import described

UNUSED = ~sa.exists().where(jobs.c.tensor_id == tensors.c.id)
_CELLS_AN_OBSERVATION = 32
"""Up to here, a bit for each cell is shorter than a list, and walking the cells is quick."""


class Tensor(Record):
    id: str
    name: str | None
    shape: tuple[int, ...]
    dims: list[Dim]
    observed: int
    warnings: list[Notice]
    reading: Reading
    created_at: datetime
    bundle: str = Field(exclude=True)
    listed: bool = Field(False, exclude=True)
    censored: bool = Field(False, exclude=True)
    upload_bytes: int = Field(0, exclude=True)
    """The size of the file as it was received, if that is kept."""

    @property
    def observed_fraction(self) -> float:
        return self.observed / math.prod(self.shape)


@dataclass(frozen=True)
class StagedTensor:
    """A tensor whose cells are written, but which does not exist until it is inserted."""

    owner: str
    description: dict[str, object]
    draft: Draft

    def insert(self, connection: sa.Connection, *, inline: bool) -> Row:
        self.draft.attach(connection)
        statement = tensors.insert().values(
            id=new_id(),
            owner=self.owner,
            bundle_id=self.draft.id,
            inline=inline,
            created_at=NOW,
            used_at=NOW,
            description=self.description,
        )
        return connection.execute(statement.returning(tensors)).one()


def is_listed(tensor: LabelledTensor) -> bool:
    """Whether the tensor is kept as a list of its observations."""
    walked = max(_CELLS_AN_OBSERVATION * tensor.observed, bundles.CHUNK_CELLS)
    return isinstance(tensor.cells, SparseCells) and math.prod(tensor.shape) > walked


class Tensors:
    def __init__(self, database: Database, config: Config) -> None:
        self._database, self._config = database, config

    def create(self, owner: str, tensor: LabelledTensor, name: str | None = None) -> Tensor:
        with self.stage(owner, tensor, name) as staged, self._database.transaction() as connection:
            row = staged.insert(connection, inline=False)
        return _outline(row).model_copy(update={"dims": tensor.dims, "reading": tensor.reading})

    @contextmanager
    def stage(self, owner: str, tensor: LabelledTensor, name: str | None) -> Iterator[StagedTensor]:
        labels = {
            "dims": [dim.model_dump() for dim in tensor.dims],
            "reading": tensor.reading.model_dump(),
        }
        description: dict[str, object] = {
            "name": name,
            "shape": [int(size) for size in tensor.shape],
            "dims": [dim.model_dump(include={"name", "kind", "time"}) for dim in tensor.dims],
            "observed": int(tensor.observed),
            "warnings": [warning.model_dump() for warning in tensor.warnings],
            "reading": tensor.reading.model_dump(exclude={"layout"}),
            "listed": is_listed(tensor),
            "censored": tensor.censored is not None,
        }
        with bundles.draft(self._database, self._config, owner, limited=True) as draft:
            draft.add_bytes("labels", json.dumps(labels).encode())
            if description["listed"]:
                write_list(draft, entries_of(tensor.cells))
            else:
                write_stretches(draft, "cells", tensor.cells)
            if limits := tensor.censored:
                draft.add_bytes("censored", pack([limits.indices, limits.low, limits.high]))
            if tensor.upload:
                with tensor.upload.open("rb") as file:
                    pieces = iter(partial(file.read, 1 << 20), b"")
                    description["upload_bytes"] = draft.add_stream("upload", pieces)
            yield StagedTensor(owner, description, draft)

    def get(self, owner: str, tensor_id: str) -> Tensor:
        row = self._row(owner, tensor_id)
        labels = json.loads(Bundle(self._database, row.bundle_id).read_bytes("labels"))
        tensor = _outline(row, **labels)
        if "kind" in labels["dims"][0]:
            return tensor
        # It was stored before modes had kinds.
        return tensor.model_copy(update={"dims": described(tensor.dims, tensor.reading)})

    def outline(self, owner: str, tensor_id: str) -> Tensor:
        """The tensor without its labels and layout, which can be long."""
        return _outline(self._row(owner, tensor_id))

    def page(self, owner: str, *, limit: int = 50, cursor: str | None = None) -> Page[Tensor]:
        """Outlines, newest first."""
        query = tensors.select().where(tensors.c.owner == owner)
        return newest_first(self._database, query, _outline, limit, cursor)

    def cells(self, tensor: Tensor) -> ChunkedCells:
        return open_cells(Bundle(self._database, tensor.bundle), tensor.shape, tensor.listed)

    def censored(self, tensor: Tensor) -> Censored | None:
        bundle = Bundle(self._database, tensor.bundle)
        return Censored(*unpack(bundle, "censored")) if tensor.censored else None

    def upload(self, tensor: Tensor) -> Iterator[bytes] | None:
        """The file as it was received, if that is kept. It is read as it is consumed."""
        bundle = Bundle(self._database, tensor.bundle)
        return bundle.stream("upload") if tensor.upload_bytes else None

    def _row(self, owner: str, tensor_id: str) -> Row:
        row = self._database.row(tensors.select().where(owned(tensors, owner, tensor_id)))
        if row is None:
            raise not_found("tensor")
        return row


def open_cells(bundle: Bundle, shape: tuple[int, ...], listed: bool) -> ChunkedCells:
    return ListedCells(bundle, shape) if listed else StoredCells(bundle, "cells", shape)


def hold(connection: sa.Connection, which: Condition) -> list[str]:
    """Lock tensors, so that no job is added to them or taken from them, and return their ids."""
    query = sa.select(tensors.c.id).where(which).order_by(tensors.c.id).with_for_update()
    return list(connection.scalars(query))


def delete_unused(connection: sa.Connection, which: Condition) -> list[str]:
    """Delete those of the held tensors that no job refers to, and return their bundles."""
    statement = tensors.delete().where(which, UNUSED).returning(tensors.c.bundle_id)
    released = list(connection.scalars(statement))
    if released:
        connection.execute(bundles.release(models.bundles.c.id.in_(released)))
    return released


def _outline(row: Row, **details: object) -> Tensor:
    known = {"id": row.id, "created_at": row.created_at, "bundle": row.bundle_id}
    return Tensor.model_validate({**row.description, **known, **details})
