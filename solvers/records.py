"""The base of every small, serialisable part of a result."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Notice(Record):
    """A warning: a stable code for programs and a sentence for people."""

    code: str
    message: str
