"""`--cells`: a list of wanted cells, and the same list with their values."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import numpy as np

from app.cli.flags import Json
from app.cli.inputs import open_input
from app.cli.outcome import ClientError, Exit
from app.formats import Dim, FormatError, label_indices
from solvers.algebra import Indices
from tensorfill.reading.dims import unused_name
from tensorfill.solution import Bound, Entries, end_of

_SEPARATORS = {"csv": ",", "tsv": "\t"}


@dataclass(frozen=True)
class WantedCells:
    header: list[str]
    rows: list[list[str]]
    """As they were given, with any further columns."""
    columns: list[int]
    """For each mode, its column."""
    indices: Indices

    @classmethod
    def read(cls, path: Path, tensor: Json) -> Self:
        """Labels as in the data; indices count as the data's do, and in an .npy file from 0."""
        dims, shape = list(map(Dim.model_validate, tensor["dims"])), tensor["shape"]
        names = [dim.name for dim in dims]
        with open_input(path) as file:
            content = file.read()
        try:
            binary = content.startswith(np.lib.format.MAGIC_PREFIX)
            rows = _array_rows(content) if binary else _text_rows(content)
            if rows and set(names) <= set(rows[0]):
                header = rows.pop(0)
            elif rows and len(rows[0]) >= len(names):
                header = names + [f"column{n + 1}" for n in range(len(names), len(rows[0]))]
            else:
                raise ValueError(f"give a column for each of the modes {', '.join(names)}")
            if not rows:
                raise ValueError("it lists no cell")
            if odd := next((row for row in rows if len(row) != len(header)), None):
                raise ValueError(f"the row {','.join(odd)[:60]!r} has not {len(header)} columns")
            columns = [header.index(name) for name in names]
            base = 0 if binary else tensor["reading"]["index_base"] or 0
            indices = [
                _places(
                    [row[column] for row in rows], Dim(name=dim.name) if binary else dim, size, base
                )
                for column, dim, size in zip(columns, dims, shape, strict=True)
            ]
        except (ValueError, FormatError, csv.Error, EOFError) as error:
            reason = re.sub(r"^labels\[\d+\]: ", "", str(error)).rstrip(".")
            raise ClientError(Exit.REFUSED, "invalid_cells", f"--cells {path}: {reason}.") from None
        return cls(header, rows, columns, np.column_stack(indices))

    def write(self, file: IO[bytes], format: str, entries: Entries, bound: Bound) -> None:
        """A table has the values and both bounds. The other formats hold one of the three."""
        ends = {"value": entries.values, "lower": entries.lower, "upper": entries.upper}
        values = end_of(entries, bound)
        if format == "npy":
            np.save(file, values)
            return
        text = io.TextIOWrapper(file, "utf-8", newline="")
        if format == "tns":
            for cell, value in zip((self.indices + 1).tolist(), values.tolist(), strict=True):
                print(*cell, value, file=text)
        else:
            known = {name: end.tolist() for name, end in ends.items() if end is not None}
            writer = csv.writer(text, delimiter=_SEPARATORS[format], lineterminator="\n")
            writer.writerow(self.header + [unused_name(name, self.header) for name in known])
            for row, seen, *numbers in zip(
                self.rows, entries.observed, *known.values(), strict=True
            ):
                writer.writerow(row + [_spelled(number, exact=seen) for number in numbers])
        text.detach()


def _spelled(number: float, *, exact: bool) -> str:
    return "" if number != number else repr(number) if exact else f"{number:.7g}"


def _array_rows(content: bytes) -> list[list[str]]:
    array = np.load(io.BytesIO(content), allow_pickle=False)
    if array.ndim != 2 or array.dtype.kind not in "iu":
        raise ValueError("give an array of whole numbers, with one row a cell")
    return list(array.astype(str).tolist())


def _text_rows(content: bytes) -> list[list[str]]:
    try:
        lines = [line for line in content.decode("utf-8-sig").splitlines() if line.strip()]
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text: save it as CSV in that encoding") from None
    while lines and lines[0].startswith("#"):
        del lines[0]
    separator = max("\t,;", key=(lines or [""])[0].count)
    if not lines or separator not in lines[0]:
        return [line.split() for line in lines]
    return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]


def _places(texts: list[str], dim: Dim, size: int, base: int) -> Indices:
    distinct, codes = np.unique(texts, return_inverse=True)
    labels, codes = distinct.tolist(), np.asarray(codes, dtype=np.intp)
    if dim.labels is not None:
        return np.asarray(label_indices([dim], [size], [[label] for label in labels])[codes, 0])
    for label in labels:
        if not (label.isdecimal() and base <= int(label) < size + base):
            raise ValueError(
                f"mode {dim.name!r} has the indices {base} to {size + base - 1}, and not {label!r}"
            )
    places: Indices = np.array([int(label) - base for label in labels], dtype=np.intp)[codes]
    return places
