"""Zip archives: which of their files hold data, and the same archive with some files replaced."""

import re
import shutil
from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from tensorfill.reading.model import Label

SAMPLE = "sample"
ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_HIDDEN = re.compile(
    r"(.*/)?(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini|~\$[^/]*)|.*/"
)
_NOTES = re.compile(
    r"(.*/)?(metadata|read[ _]?me|licen[cs]e|citation|copying)([ _.-][^/]*)?"
    r"|.*\.(pdf|md|rtf|docx?|html?|xml|png|jpe?g|svg|py|r|m|ipynb)",
    re.IGNORECASE,
)


def data_files(archive: ZipFile) -> list[str]:
    """The members, without folders and what file managers leave behind."""
    return [name for name in archive.namelist() if not _HIDDEN.fullmatch(name)]


def without_notes(names: Sequence[str]) -> list[str]:
    """Leave out files that describe the data, unless there are no others."""
    return [name for name in names if not _NOTES.fullmatch(name)] or list(names)


def in_natural_order(names: Sequence[str]) -> list[str]:
    """With `s2` before `s10`."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name.casefold()))


def sample_names(names: Sequence[str]) -> list[Label]:
    """File names without their folders and endings, as far as they then differ."""
    paths = [PurePosixPath(name) for name in names]
    forms = [[p.stem for p in paths], [str(p.parent / p.stem) for p in paths], list(names)]
    return list(next((form for form in forms if len(set(form)) == len(form)), names))


def repack(
    upload: Path,
    replaced: Mapping[str, Path],
    target: Path,
    renamed: Mapping[str, str] | None = None,
) -> None:
    """Keep the order, dates and compression of the members; any new ones come last."""
    with ZipFile(upload) as old, ZipFile(target, "w") as new:
        new.comment = old.comment
        for member in old.infolist():
            entry = copy(member)
            entry.filename = (renamed or {}).get(member.filename, member.filename)
            if path := replaced.get(entry.filename):
                entry.file_size = path.stat().st_size
            with path.open("rb") if path else old.open(member) as file, new.open(entry, "w") as out:
                shutil.copyfileobj(file, out, 1 << 20)
        held = set(new.namelist())
        for name, path in replaced.items():
            if name not in held:
                new.write(path, name)
