"""What tensors and jobs have in common: ids, owners and paging."""

import base64
import hashlib
import re
import secrets
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

from app.store.database import Database, Row
from app.store.errors import InvalidError, NotFoundError

Item = TypeVar("Item")
Condition = sa.ColumnElement[bool]

_CURSOR = struct.Struct(">d16s")


@dataclass(frozen=True)
class Page(Generic[Item]):
    items: list[Item]
    next_cursor: str | None


def new_id() -> str:
    return secrets.token_hex(16)


def as_id(text: str) -> str:
    """The text if it can be an id, else one that matches nothing: PostgreSQL refuses some text."""
    return text if re.fullmatch("[0-9a-f]{32}", text) else ""


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def owned(table: sa.Table, owner: str, row_id: str) -> Condition:
    return (table.c.id == as_id(row_id)) & (table.c.owner == owner)


def not_found(kind: str) -> NotFoundError:
    """The same whether the thing never existed, was deleted or is someone else's."""
    return NotFoundError(
        f"{kind}_not_found",
        f"There is no {kind} with this id; it may have been deleted. GET /v1/{kind}s lists yours.",
    )


def newest_first(
    database: Database,
    query: sa.Select[*tuple[Any, ...]],
    build: Callable[[Row], Item],
    limit: int,
    cursor: str | None,
) -> Page[Item]:
    """One page by key, not by offset: as quick at any depth, and steady while rows are added."""
    created_at, row_id = query.selected_columns.created_at, query.selected_columns.id
    if cursor:
        query = query.where(sa.tuple_(created_at, row_id) < _position(cursor))
    rows = database.rows(query.order_by(created_at.desc(), row_id.desc()).limit(limit + 1))
    following = cursor_after(rows[limit - 1]) if len(rows) > limit else None
    return Page([build(row) for row in rows[:limit]], following)


def cursor_after(row: Row) -> str:
    return base64.urlsafe_b64encode(_CURSOR.pack(row.created_at, bytes.fromhex(row.id))).decode()


def _position(cursor: str) -> tuple[float, str]:
    try:
        created_at, row_id = _CURSOR.unpack(base64.urlsafe_b64decode(cursor))
    except (ValueError, struct.error):
        raise InvalidError(
            "invalid_cursor", "This is not a cursor. Give a page's 'next_cursor', or none."
        ) from None
    return created_at, row_id.hex()
