"""The files that are given, as one."""

import os
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from app.cli.outcome import ClientError, Exit


@contextmanager
def opened(names: Sequence[str]) -> Iterator[tuple[IO[bytes], str | None]]:
    """The file to read, and its name. Several become a zip, named after their folder."""
    if list(names) == ["-"]:
        yield sys.stdin.buffer, None
    elif len(names) == 1:
        with open_input(names[0]) as file:
            yield file, Path(names[0]).name
    else:
        with tempfile.NamedTemporaryFile(prefix="tensorfill-") as file:
            _pack(names, file)
            folders = {Path(name).parent for name in names}
            stem = folders.pop().name.strip(".") if len(folders) == 1 else ""
            yield file, f"{stem or 'samples'}.zip"


def identities(names: Sequence[str | Path | None]) -> list[os.stat_result]:
    """By which to know an input under another name."""
    files = [Path(name) for name in names if name and name != "-"]
    known = [path.stat() for path in files if os.path.exists(path)]  # noqa: PTH110
    return [*known, os.fstat(0)] if "-" in names else known


def open_input(name: str | Path) -> IO[bytes]:
    try:
        return Path(name).open("rb")
    except OSError as error:
        message = f"Cannot read {name}: {error.strerror}."
        raise ClientError(Exit.REFUSED, "unreadable_input", message) from None


def _pack(names: Sequence[str], file: IO[bytes]) -> None:
    from zipfile import ZipFile

    stem, count = Counter(Path(name).stem for name in names).most_common(1)[0]
    if "-" in names:
        raise ClientError(Exit.REFUSED, "invalid_flags", "- cannot be one of several files.")
    if count > 1:
        message = f"{count} files are named {stem!r}. A file's name labels its sample: rename them."
        raise ClientError(Exit.REFUSED, "invalid_flags", message)
    with ZipFile(file, "w") as archive:
        for name in names:
            with open_input(name) as given, archive.open(Path(name).name, "w") as member:
                shutil.copyfileobj(given, member)
    file.flush()
    file.seek(0)
