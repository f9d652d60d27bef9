"""Everything that the service keeps, in one database: PostgreSQL or SQLite."""

from app.store.cells import ChunkedCells, StoredCells
from app.store.database import Database
from app.store.errors import (
    ConflictError,
    InvalidError,
    NotFoundError,
    ServiceError,
    StorageFullError,
    TooBigError,
    TooManyError,
    UnauthorizedError,
    UnavailableError,
)
from app.store.keys import Caller, Key, Keys
from app.store.queries import Page
from app.store.tensors import Tensor, Tensors

__all__ = [
    "Caller",
    "ChunkedCells",
    "ConflictError",
    "Database",
    "InvalidError",
    "Key",
    "Keys",
    "NotFoundError",
    "Page",
    "ServiceError",
    "StorageFullError",
    "StoredCells",
    "Tensor",
    "Tensors",
    "TooBigError",
    "TooManyError",
    "UnauthorizedError",
    "UnavailableError",
]
