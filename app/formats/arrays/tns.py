"""FROSTT's .tns and the Tensor Toolbox's text files: one entry a line, after an optional header."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, starmap
from math import prod

import numpy as np

from app.formats.arrays.variables import array_cells
from app.formats.errors import FormatError, quote
from app.formats.intake.source import Source
from app.formats.labelled.cells import DenseCells, Values
from app.formats.labelled.coordinates import from_indices, guess_base, look_like_indices
from app.formats.labelled.dims import plain_dims, renamed
from app.formats.labelled.gaps import GAP_WORDS
from app.formats.labelled.model import LabelledTensor, Reading

_COMMENT = re.compile(r"#(?!N/A)|%|//")


@dataclass(frozen=True)
class _Header:
    kind: str = "frostt"
    last_line: int = 0
    shape: tuple[int, ...] | None = None
    entries: int | None = None
    base: int | None = None


def read_tns(source: Source) -> LabelledTensor:
    header = _header(source)
    if header.shape is not None:
        source.limits.check_shape(header.shape)
    if header.kind in ("tensor", "matrix") and header.shape is not None:
        return _dense(header, header.shape, source)
    rows = _numbers(source, header)
    if header.entries not in (None, len(rows)):
        raise _miscounted(header.entries or 0, len(rows))
    indices, options = rows[:, :-1], source.options
    base = (
        header.base
        if options.index_base is None and header.base is not None
        else guess_base(indices, options)
    )

    def where(entry: int) -> str:
        number, _ = next(islice(_lines(source, header.last_line), entry, None))
        return f"line {number:,}"

    cells, dims = from_indices(
        indices, rows[:, -1], where, options, source.limits, shape=header.shape, base=base
    )
    declared = header.shape or options.sizes
    if (
        declared
        and base == 1
        and options.index_base is None
        and header.base is None
        and (indices < declared).all()
    ):
        source.warn(
            "index_base_assumed",
            "The indices fit the shape whether they count from 0 or from 1, and were read as "
            "counting from 1. If they count from 0, set index_base=0.",
        )
    if not (declared or options.format or look_like_indices(indices) or (rows % 1 > 0).any()):
        source.warn(
            "form_assumed",
            "Each line was read as indices followed by a value. If the file is a matrix of "
            "whole numbers, set table=matrix.",
        )
    return LabelledTensor(cells, dims, Reading(format="tns", index_base=base))


def _lines(source: Source, after: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is not blank or a comment."""
    with source.path.open(encoding="utf-8") as file:
        for number, line in enumerate(islice(file, after, None), after + 1):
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
    rows = _numbers(source, header)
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


def _numbers(source: Source, header: _Header) -> Values:
    """The lines after the header, as a matrix."""
    if source.options.decimal != ",":
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.loadtxt(source.path, skiprows=header.last_line, ndmin=2, encoding="utf-8")
        except ValueError:
            pass  # The slower way takes more spellings, and says where a fault is.
    _, first = next(_lines(source, header.last_line), (0, [""]))
    parse = partial(_parse_line, len(first), source)
    return np.fromiter(
        starmap(parse, _lines(source, header.last_line)), (np.float64, (len(first),))
    )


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
