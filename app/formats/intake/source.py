"""One file being read: what every reader is given."""

from dataclasses import dataclass
from pathlib import Path

from tensorfill.reading.context import Context


@dataclass(frozen=True, kw_only=True)
class Source(Context):
    path: Path
    scratch: Path
    """A folder for temporary files, which lasts as long as the tensor is in use."""

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    def head(self, count: int) -> bytes:
        with self.path.open("rb") as file:
            return file.read(count)
