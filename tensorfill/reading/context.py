"""What every step of reading is given, and where it leaves its warnings."""

from dataclasses import dataclass, field

from solvers.records import Notice
from tensorfill.reading.options import Limits, ReadOptions


@dataclass(frozen=True)
class Context:
    options: ReadOptions
    limits: Limits
    warnings: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        notice = Notice(code=code, message=message)
        if notice not in self.warnings:
            self.warnings.append(notice)
