"""One file being read: what every reader is given."""

from dataclasses import dataclass, field
from pathlib import Path

from app.formats.intake.options import Limits, ReadOptions
from solvers.summary import Notice


@dataclass(frozen=True)
class Source:
    path: Path
    scratch: Path
    """A folder for temporary files, which lasts as long as the tensor is in use."""
    options: ReadOptions
    limits: Limits
    warnings: list[Notice] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def head(self, count: int) -> bytes:
        with self.path.open("rb") as file:
            return file.read(count)

    def warn(self, code: str, message: str) -> None:
        notice = Notice(code=code, message=message)
        if notice not in self.warnings:
            self.warnings.append(notice)
