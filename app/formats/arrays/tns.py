"""FROSTT's .tns and the Tensor Toolbox's text files: one entry a line, after an optional header."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, starmap
from math import isnan, prod
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.formats.arrays.filling import Fills, rewritten
from app.formats.arrays.variables import array_cells
from app.formats.intake.source import Source
from app.formats.intake.text import decoded
from app.formats.labelled.answer import Answer
from tensorfill.reading.cells import DenseCells, Values
from tensorfill.reading.coordinates import Listed, check_listed, guess_base, look_like_indices
from tensorfill.reading.dims import plain_dims, renamed
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.gaps import GAP_WORDS
from tensorfill.reading.model import LabelledTensor, Reading

_COMMENT = re.compile(r"#(?!N/A)|%|//")
_LINES_A_BLOCK = 1 << 19


@dataclass(frozen=True)
class _Header:
    kind: str = "frostt"
    last_line: int = 0
    shape: tuple[int, ...] | None = None
    entries: int | None = None
    base: int | None = None

    @property
    def dense(self) -> bool:
        return self.kind in ("tensor", "matrix")


class _Entries:
    """The lines after the header, parsed once and then kept on disk as arrays."""

    def __init__(self, source: Source, header: _Header) -> None:
        self._path = Path(mkdtemp(dir=source.scratch), "entries")
        self.count = self._blocks = 0
        self.first = np.empty((0, 1))
        """The first block, as it was parsed."""
        lows, highs = [], []
        with self._path.open("wb") as file:
            for rows in _numbers(source, header):
                self.first = self.first if self.count else rows
                self.count, self._blocks = self.count + len(rows), self._blocks + 1
                source.limits.check(
                    "max_observations", self.count, "The file has {} entries or more"
                )
                indices = rows[:, :-1]
                lows.append([column.min() for column in indices.T])
                highs.append([column.max() for column in indices.T])
                with np.errstate(invalid="ignore"):
                    short = indices.astype(np.int32)
                np.save(file, short if (short == indices).all() else indices)
                np.save(file, rows[:, -1])
        self.extremes = np.array(lows + highs)

    def blocks(self) -> Iterator[tuple[NDArray[Any], Values]]:
        with self._path.open("rb") as file:
            for _ in range(self._blocks):
                yield np.load(file), np.load(file)


def read_tns(source: Source) -> LabelledTensor:
    header = _header(source)
    if header.dense and header.shape is not None:
        return _dense(header, header.shape, source)
    if header.shape is not None:
        check_listed(header.shape, header.entries or 0, source.limits)
    entries, options = _Entries(source, header), source.options
    if header.entries not in (None, entries.count):
        raise _miscounted(header.entries or 0, entries.count)
    base = (
        header.base
        if options.index_base is None and header.base is not None
        else guess_base(entries.extremes, options)
    )

    def where(entry: int) -> str:
        number, _ = next(islice(_lines(source, header.last_line), entry, None))
        return f"line {number:,}"

    cells, dims = Listed(entries.blocks, entries.count, where, header.shape, base).read(
        source, source.scratch
    )
    rows = entries.first
    declared = header.shape or options.sizes
    if (
        declared
        and base == 1
        and options.index_base is None
        and header.base is None
        and (entries.extremes < declared).all()
    ):
        source.warn(
            "index_base_assumed",
            "The indices fit the shape whether they count from 0 or from 1, and were read as "
            "counting from 1. If they count from 0, set index_base=0.",
        )
    if not (declared or options.format or look_like_indices(rows[:, :-1]) or (rows % 1 > 0).any()):
        source.warn(
            "form_assumed",
            "Each line was read as indices followed by a value. If the file is a matrix of "
            "whole numbers, set table=matrix.",
        )
    return LabelledTensor(cells, dims, Reading(format="tns", index_base=base))


def _lines(source: Source, after: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is not blank or a comment."""
    with source.path.open(encoding="utf-8") as file:
        yield from _words(islice(file, after, None), after + 1)


def _words(lines: Iterable[str], first: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, first):
        if words := _COMMENT.split(line, maxsplit=1)[0].split():
            yield number, words


def _header(source: Source) -> _Header:
    lines = list(islice(_lines(source), 4))
    if not lines:
        raise FormatError("The file holds no entries. Send one line for each observed cell.")
    first = [word.lower() for word in lines[0][1]]
    if first[0] in ("ktensor", "ttensor"):
        raise FormatError(f"The file holds a {first[0]}, which is a model. Export the full tensor.")
    toolbox = first[0] in ("tensor", "sptensor", "matrix")
    if not toolbox and len(first) > 2:
        return _Header()
    try:
        if not toolbox:  # FROSTT's extended header: modes and entries, then the shape.
            modes, *count = map(int, first)
            header = _Header("frostt", lines[1][0], tuple(map(int, lines[1][1])), *count)
        elif first[0] == "sptensor":
            (modes,), shape, (entries,) = (tuple(map(int, words)) for _, words in lines[1:4])
            base = {"indices-start-at-zero": 0, "indices-start-at-one": 1}.get(first[-1])
            header = _Header(first[0], lines[3][0], shape, entries, base)
        else:
            (modes,), shape = (tuple(map(int, words)) for _, words in lines[1:3])
            header = _Header(first[0], lines[2][0], shape)
        if modes == len(header.shape or ()):
            return header
    except (ValueError, IndexError):
        pass
    raise FormatError(
        f"The header from line {lines[0][0]} on is truncated or corrupt. It must give the number "
        "of modes, then that many sizes and, for an sptensor, the number of entries."
    )


def _dense(header: _Header, shape: tuple[int, ...], source: Source) -> LabelledTensor:
    source.limits.check_shape(shape)
    rows = np.concatenate(list(_numbers(source, header)) or [np.empty((0, 0))])
    if rows.size != prod(shape):
        raise _miscounted(prod(shape), rows.size)
    if header.kind == "tensor":
        rows = rows.reshape(-1).reshape(shape, order="F")
    elif rows.shape != shape and min(shape) > 1:
        raise FormatError(
            "The matrix is not laid out in rows, and programs differ on the order of its values. "
            "Export it as a tensor."
        )
    cells = array_cells(DenseCells.of(rows.reshape(shape)), source)
    return LabelledTensor(
        cells, renamed(plain_dims(len(shape)), source.options), Reading(format="tns")
    )


def _miscounted(declared: int, found: int) -> FormatError:
    return FormatError(
        f"The header promises {declared:,} values, but the file has {found:,}. "
        "It is truncated, or the header is wrong."
    )


def _numbers(source: Source, header: _Header) -> Iterator[Values]:
    """The lines after the header, as matrices of many lines each."""
    _, first = next(_lines(source, header.last_line), (0, [""]))
    parse, number = partial(_parse_line, len(first), source), header.last_line + 1
    with source.path.open(encoding="utf-8") as file:
        rest = islice(file, header.last_line, None)
        while lines := list(islice(rest, _LINES_A_BLOCK)):
            rows = np.empty((0, 0))
            if source.options.decimal != ",":
                with warnings.catch_warnings(action="ignore"), suppress(ValueError):
                    rows = np.loadtxt(lines, ndmin=2)
            if rows.shape[1] != len(first):  # This takes more spellings, and says where a fault is.
                rows = np.fromiter(starmap(parse, _words(lines, number)), (float, (len(first),)))
            if len(rows):
                yield rows
            number += len(lines)


def _parse_line(width: int, source: Source, number: int, words: list[str]) -> list[float]:
    if len(words) != width:
        raise FormatError(
            f"Line {number:,} has {len(words)} columns, and the first entry has {width}. "
            "The file is truncated, or a number is missing."
        )
    numbers = []
    for column, word in enumerate(words, 1):
        plain = word.lower().replace("\N{MINUS SIGN}", "-").replace("d", "e").replace("_", " ")
        if source.options.decimal == ",":
            plain = plain.replace(".", " ").replace(",", ".")
        try:
            numbers.append(float(plain))
        except ValueError:
            if word.lower() not in GAP_WORDS and word not in source.options.missing_words:
                comma = "," in word and source.options.decimal is None
                raise FormatError(
                    f"Line {number:,}, column {column} holds {quote(word)}, which is not a number. "
                    + (
                        "If the comma is its decimal mark, set `decimal`."
                        if comma
                        else "Correct it."
                    ),
                    option="decimal" if comma else None,
                    candidates=[","] if comma else [],
                ) from None
            numbers.append(np.nan)
    return numbers


def fill_tns(source: Source, answer: Answer, target: Path) -> None:
    """Lines keep their text but for a value that changes. Absent cells are listed at the end."""
    text = decoded(source)
    header, base = _header(text.source), answer.reading.index_base or 0
    values = Fills.of(answer, source.options).for_text(answer)
    absent, mark = ~np.isnan(values), source.options.decimal or "."
    if header.dense:
        news, absent = values.ravel("F" if header.kind == "tensor" else "C"), absent[:0]
    else:
        indices = np.concatenate([rows[:, :-1] for rows in _numbers(text.source, header)])
        listed = tuple((indices.astype(np.int64) - base).T)
        news, absent[listed] = values[listed], False
    counted_at = header.last_line if header.kind == "sptensor" else next(_lines(text.source))[0]
    total, separator = str(len(news) + np.count_nonzero(absent)), " "
    spelled = (None if isnan(new) else repr(new).replace(".", mark) for new in news.tolist())
    with text.source.path.open(encoding="utf-8") as lines, rewritten(source, text, target) as file:
        for number, line in enumerate(lines, 1):
            data = _COMMENT.split(line, maxsplit=1)[0]
            parts = re.split(r"(\S+)", data)  # Words are at the odd places.
            if number == counted_at and header.entries is not None:
                parts[-2] = total
            elif number > header.last_line and len(parts) > 1:
                separator = "\t" if "\t" in data else " "
                for place in range(1 if header.dense else len(parts) - 2, len(parts), 2):
                    parts[place] = next(spelled) or parts[place]
            file.write(("".join(parts) + line[len(data) :]).removesuffix("\n") + "\n")
        for index in np.argwhere(absent).tolist():
            value = repr(float(values[*index])).replace(".", mark)
            file.write(separator.join([*(str(at + base) for at in index), value]) + "\n")
