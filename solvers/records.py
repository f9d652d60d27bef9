"""The base of every small, serialisable part of a result."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Notice(Record):
    """A warning: a stable code for programs and a sentence for people."""

    code: str
    message: str


_LISTED = 8


def listing(items: Sequence[str]) -> str:
    """The first few, for a message."""
    first = ", ".join(items[:_LISTED])
    return first if len(items) <= _LISTED else f"{first} and {len(items) - _LISTED} more"
