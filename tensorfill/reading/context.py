"""What every step of reading is given, and where it leaves its warnings."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from solvers.records import Notice
from tensorfill.reading.model import TableForm
from tensorfill.reading.options import Limits, ReadOptions


@dataclass(frozen=True)
class Known:
    """A table's roles where they are settled already, by a model or by an earlier reading."""

    keys: Sequence[str]
    """The names of the columns that label the rows."""
    carried: Collection[str]
    """The columns that take no part. All others hold values."""
    form: TableForm
    indexed: bool = False
    """Whether the keys hold indices."""


@dataclass(frozen=True)
class Context:
    options: ReadOptions
    limits: Limits
    warnings: list[Notice] = field(default_factory=list)
    known: Known | None = None
    frame: bool = False
    """Whether the table is an object in a program. Its columns are then as their owner made them,
    and a doubt that has a safe answer is a warning, where the owner of a file would be asked."""

    def warn(self, code: str, message: str) -> None:
        notice = Notice(code=code, message=message)
        if notice not in self.warnings:
            self.warnings.append(notice)
