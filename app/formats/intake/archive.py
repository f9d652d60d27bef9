"""Zip archives: which of their files hold data, and the same archive with some files replaced."""

import shutil
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from zipfile import ZipFile


def repack(upload: Path, replaced: Mapping[str, Path], target: Path) -> None:
    """Keep the order, dates and compression of the members; any new ones come last."""
    with ZipFile(upload) as old, ZipFile(target, "w") as new:
        new.comment = old.comment
        for member in old.infolist():
            path, entry = replaced.get(member.filename), copy(member)
            if path is not None:
                entry.file_size = path.stat().st_size
            with path.open("rb") if path else old.open(member) as file, new.open(entry, "w") as out:
                shutil.copyfileobj(file, out, 1 << 20)
        held = set(old.namelist())
        for name, path in replaced.items():
            if name not in held:
                new.write(path, name)
