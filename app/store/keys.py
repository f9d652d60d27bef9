"""API keys. A key is 256 random bits, so a plain SHA-256 of it is safe to store."""

import re
import secrets
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app.store.database import NOW, Database
from app.store.errors import InvalidError, NotFoundError, UnauthorizedError
from app.store.models import api_keys
from app.store.queries import digest
from solvers.summary import Record

DEFAULT_OWNER = "default"
"""Owns whatever is stored while there are no keys."""

_ANY_KEY = sa.exists(sa.select(api_keys.c.id))
_AUTHENTICATE = sa.select(
    _ANY_KEY,
    sa.select(api_keys.c.owner)
    .where(api_keys.c.digest == sa.bindparam("digest"), api_keys.c.revoked_at.is_(None))
    .scalar_subquery(),
)


class Key(Record):
    id: str
    owner: str
    name: str
    created_at: datetime
    revoked_at: datetime | None


@dataclass(frozen=True)
class Caller:
    owner: str
    anonymous: bool


class Keys:
    def __init__(self, database: Database) -> None:
        self._database = database

    def required(self) -> bool:
        """Whether a key was ever made. Revoking the last one must not open the service."""
        return bool(self._database.scalar(sa.select(_ANY_KEY)))

    def authenticate(self, token: str | None) -> Caller:
        required, owner = self._database.rows(_AUTHENTICATE, digest=digest(token or ""))[0]
        if not required:
            return Caller(DEFAULT_OWNER, anonymous=True)
        if owner is not None:
            return Caller(owner, anonymous=False)
        remedy = "The operator makes one with 'tensorfill keys create'."
        if token:
            raise UnauthorizedError("invalid_key", f"This API key is unknown or revoked. {remedy}")
        raise UnauthorizedError(
            "key_required", f"Send an API key as 'Authorization: Bearer KEY'. {remedy}"
        )

    def create(self, owner: str, name: str = "") -> tuple[Key, str]:
        """A new key and its token, which cannot be recovered later."""
        if not re.fullmatch(r"[\w.@+-]{1,64}", owner):
            raise InvalidError(
                "invalid_owner", "An owner's name has 1 to 64 letters, digits and . @ + - _ only."
            )
        if not name.isprintable():
            raise InvalidError("invalid_name", "A key's name must be one line of printable text.")
        key_id = secrets.token_hex(6)
        token = f"tf_{key_id}_{secrets.token_hex(32)}"
        statement = api_keys.insert().values(
            id=key_id, owner=owner, name=name, digest=digest(token), created_at=NOW
        )
        return self._keys(statement.returning(api_keys))[0], token

    def revoke(self, id_or_token: str) -> Key:
        statement = (
            api_keys.update()
            .where((api_keys.c.id == id_or_token) | (api_keys.c.digest == digest(id_or_token)))
            .values(revoked_at=sa.func.coalesce(api_keys.c.revoked_at, NOW))
        )
        for key in self._keys(statement.returning(api_keys)):
            return key
        raise NotFoundError("key_not_found", "No key has this id. See 'tensorfill keys list'.")

    def all(self) -> list[Key]:
        return self._keys(api_keys.select().order_by(api_keys.c.created_at))

    def _keys(self, statement: sa.Executable) -> list[Key]:
        return [Key.model_validate(row._asdict()) for row in self._database.rows(statement)]
