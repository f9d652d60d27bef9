"""What the caller says about a file, and the limits that it is read under."""

import codecs
import csv
import re
from collections.abc import Mapping, Sequence
from math import prod
from typing import Literal

from pydantic import ConfigDict, Field, PositiveInt, field_validator

from solvers.durations import seconds_in
from tensorfill.reading.errors import FormatError, TooLargeError
from tensorfill.reading.model import Frozen, InputFormat, Reading

Meaning = float | Literal["previous"]
"""What an empty cell stands for."""

_FORMAT_ALIASES = {
    "netcdf": "nc",
    "h5": "hdf5",
    "matlab": "mat",
    "excel": "xlsx",
    "xls": "xlsx",
    "arrow": "feather",
    "ipc": "feather",
    "ndjson": "jsonl",
}


class ReadOptions(Frozen):
    """Every option is a single value, as a query string or a command line gives it."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    format: InputFormat | None = None
    """The file's format, if it should not be recognised from the content."""
    variable: str | None = None
    """The array to read from a file that holds several."""
    mask: str | None = None
    """The variable or column that is true where a cell is observed."""
    missing: str | None = None
    """Further values that mean missing, comma-separated, such as `0` or `-9999,n.d.`. In a table,
    `gust=999.9` holds for one variable."""
    blank: str | None = None
    """What a table's empty cells mean where they are no gaps: a number or `previous`, by column,
    such as `rain=0,set_point=previous`. Without a name it holds for every value column."""
    dims: str | None = None
    """A table's label columns, or names for an array's modes, comma-separated."""
    value: str | None = None
    """The value column of a long table, or several columns to fill, comma-separated."""
    shape: str | None = None
    """The shape of a tensor given by indices, such as `5,201,61`."""
    index_base: int | None = Field(None, ge=0, le=1)
    """Whether indices count from 0 or from 1."""
    sheet: str | None = None
    """The worksheet to read, by name; several, comma-separated, form a mode."""
    table: Literal["long", "wide", "matrix"] | None = None
    """A table's form: one value a row, a mode across the columns, or numbers alone."""
    header_row: int | str | None = None
    """The row of a table's header, counted from 1, or several such as `1,2`; 0 if it has none."""
    duplicates: Literal["error", "mean"] | None = None
    """What to do with a cell that is given different values; `error` unless set."""
    delimiter: str | None = None
    """What separates columns: one character, or `tab`, `space`, `comma` or `semicolon`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The text encoding, such as `utf-8`, `cp1252` or `shift_jis`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 01/02/2024."""
    every: str | None = None
    """A step such as `1h`, or `auto`: puts a table's times on that grid, adding absent steps and
    joining clocks that differ a little."""

    @field_validator("format", mode="before")
    @classmethod
    def _known_name(cls, name: object) -> object:
        return _FORMAT_ALIASES.get(name.lower(), name.lower()) if isinstance(name, str) else name

    @field_validator("missing", "blank", "dims", "value", "shape", "header_row", mode="before")
    @classmethod
    def _joined(cls, items: object) -> object:
        if isinstance(items, Mapping):
            items = [f"{name}={item}" for name, item in items.items()]
        return join_items(items) if isinstance(items, list | tuple) else items

    @field_validator("blank")
    @classmethod
    def _meanings(cls, given: str | None) -> str | None:
        _blank_meanings(given)
        return given

    @field_validator("shape")
    @classmethod
    def _sizes(cls, shape: str | None) -> str | None:
        if shape is not None and not re.fullmatch(r"([1-9][0-9]{0,17}( *[,x] *|$))+", shape):
            raise ValueError("give positive sizes separated by commas, such as 5,201,61")
        return shape

    @field_validator("header_row")
    @classmethod
    def _rows(cls, given: int | str | None) -> int | str | None:
        if given is None:
            return None
        texts = _split_items(str(given))
        rows = [int(text) for text in texts if re.fullmatch(r"[0-9]{1,3}|1000", text)]
        if not rows or len(rows) < len(texts) or (rows != [0] and rows != sorted({*rows} - {0})):
            raise ValueError("give a row from 0 to 1000, or several in order, such as 1,2")
        return rows[0] if len(rows) == 1 else join_items(rows)

    @field_validator("every")
    @classmethod
    def _step(cls, step: str | None) -> str | None:
        if step not in (None, "auto"):
            seconds_in(step or "")
        return step

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
        mark = None if name is None else names.get(name.lower(), name)
        if mark is not None and not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", mark):
            raise ValueError("give one punctuation mark, or tab, space, comma or semicolon")
        return mark

    @field_validator("encoding")
    @classmethod
    def _text_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError("give a text encoding, such as utf-8 or cp1252") from None
        return codecs.lookup(name).name

    @property
    def dim_names(self) -> list[str] | None:
        return _split_items(self.dims) or None

    @property
    def value_names(self) -> list[str]:
        return _split_items(self.value)

    @property
    def blank_meanings(self) -> dict[str, Meaning]:
        """By column or label; the empty name stands for all."""
        return _blank_meanings(self.blank)

    @property
    def header_rows(self) -> list[int] | None:
        return None if self.header_row is None else list(map(int, str(self.header_row).split(",")))

    @property
    def sheet_names(self) -> list[str]:
        return _split_items(self.sheet)

    @property
    def missing_words(self) -> list[str]:
        return _split_items(self.missing)

    @property
    def sizes(self) -> tuple[int, ...] | None:
        return tuple(map(int, re.findall(r"[0-9]+", self.shape))) if self.shape else None


def with_options(reading: Reading, options: ReadOptions) -> Reading:
    layout = reading.layout.model_copy(update={"options": options.model_dump(exclude_none=True)})
    return reading.model_copy(update={"layout": layout})


def join_items(items: Sequence[object]) -> str:
    """A list as the value of an option: an item that holds a comma goes in double quotes."""
    texts = [str(item) for item in items]
    return ",".join('"' + t.replace('"', '""') + '"' if re.search('[,"]', t) else t for t in texts)


def _split_items(text: str | None) -> list[str]:
    line = re.sub(r"[\r\n]", " ", text or "")
    return [item.strip() for item in next(csv.reader([line], skipinitialspace=True), [])]


def _blank_meanings(text: str | None) -> dict[str, Meaning]:
    meanings: dict[str, Meaning] = {}
    for item in filter(None, _split_items(text)):
        name, _, meaning = (part.strip() for part in item.rpartition("="))
        if meaning.lower() == "previous":
            meanings[name] = "previous"
        elif re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", meaning):
            meanings[name] = float(meaning)
        else:
            raise ValueError("give each column a number or previous, as in rain=0,valve=previous")
    return meanings


class Limits(Frozen):
    """Each is named in messages as the environment variable `TENSORFILL_<NAME>`."""

    max_upload_bytes: PositiveInt = 2 << 30
    max_unpacked_bytes: PositiveInt = 2 << 30
    max_cells: PositiveInt = 200_000_000
    max_observations: PositiveInt = 200_000_000
    """Of a tensor that is given as a list of cells."""
    max_modes: int = Field(8, ge=2, le=8)
    max_json_depth: PositiveInt = 32
    max_json_bytes: PositiveInt = 256 << 20
    max_read_seconds: PositiveInt = 600
    max_read_memory_bytes: PositiveInt = 8 << 30
    """What the process that reads one file may allocate."""

    def check(self, name: str, amount: int, what: str) -> None:
        """Refuse an amount above the named limit; `what` describes it, with {} for the amount."""
        if amount > getattr(self, name):
            raise self.passed(name, what.replace("{}", f"{amount:,}"))

    def passed(self, name: str, what: str) -> TooLargeError:
        return TooLargeError(
            f"{what}, and the limit is {getattr(self, name):,}. "
            f"Send less, or have the operator raise TENSORFILL_{name.upper()}."
        )

    def check_unpacked(self, size: int) -> None:
        self.check("max_unpacked_bytes", size, "The file unpacks to {} bytes or more")

    def check_shape(self, shape: Sequence[int]) -> None:
        if len(shape) > self.max_modes:
            raise FormatError(
                f"The tensor has {len(shape):,} modes, and the limit is {self.max_modes}. "
                "Merge or drop some of them."
            )
        if len(shape) < 2:
            raise FormatError(
                f"A tensor needs at least 2 modes, and this one has {len(shape)}. "
                "Send a matrix or an array of higher order."
            )
        sizes = " x ".join(map(str, shape))
        if min(shape) < 1:
            raise FormatError(f"The shape {sizes} has no cells. Every mode needs at least one.")
        self.check("max_cells", prod(map(int, shape)), f"The shape {sizes} has {{}} cells")
