"""Files to be written: checked before the work begins, and never left half written."""

import os
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO, Self

from app.cli.outcome import ClientError, Exit


@dataclass(frozen=True)
class Destination:
    name: Path
    """As the user gave it."""
    target: Path
    """With every link followed."""
    format: str

    @classmethod
    def checked(
        cls, name: Path, flag: str, formats: Sequence[str], sources: Sequence[os.stat_result]
    ) -> Self:
        """Refuse a path that cannot be written, or that leads to one of the input files."""

        def refuse(reason: str) -> ClientError:
            return ClientError(Exit.REFUSED, "invalid_output", f"{flag} {name}: {reason}.")

        target = Path(os.path.realpath(name))
        try:
            existing = _status(target)
            if existing and any(os.path.samestat(existing, source) for source in sources):
                raise refuse("that is the input, which is never overwritten. Choose another name")
            if existing and not stat.S_ISREG(existing.st_mode):
                raise refuse("that is not a regular file. Give a file's name")
            if existing and not os.access(target, os.W_OK):
                raise refuse("that file is read-only")
            format = name.suffix.lower().removeprefix(".")
            if format not in formats:
                raise refuse(f"end the name with {extensions(formats)} to choose the format")
            if not target.parent.is_dir():
                raise refuse(f"there is no folder {target.parent}")
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            raise refuse(f"cannot write there ({error.strerror})") from None
        return cls(name, target, format)

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """The file takes its name, in one step, only if the block ends well."""
        partial = self.target.with_name(f".tensorfill-{os.urandom(6).hex()}.part")
        try:
            with partial.open("xb") as file:
                if existing := _status(self.target):
                    partial.chmod(stat.S_IMODE(existing.st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.target)
        except OSError as error:
            message = f"Cannot write {self.name}: {error.strerror}."
            raise ClientError(Exit.FAILED, "write_failed", message) from None
        finally:
            partial.unlink(missing_ok=True)


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def extensions(formats: Sequence[str]) -> str:
    *others, last = (f".{format}" for format in formats)
    return f"{', '.join(others)} or {last}" if others else last


def unused_name(stem: str, format: str) -> Path:
    """A name in the working folder. A file that the user did not name is never replaced."""
    names = (Path(f"{stem}{f'-{n}' if n > 1 else ''}.{format}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))
