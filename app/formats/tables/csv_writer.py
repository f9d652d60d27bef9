"""A completed table as CSV: with semicolons and decimal commas if the upload had them."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from app.formats.labelled.answer import Answer
from app.formats.tables.export import Export, Field
from tensorfill.reading.tables.spreadsheet import as_text


def write_csv(answer: Answer) -> Iterator[bytes]:
    return _delimited(answer, "csv", ";" if answer.reading.delimiter == ";" else ",")


def write_tsv(answer: Answer) -> Iterator[bytes]:
    return _delimited(answer, "tsv", "\t")


def _delimited(answer: Answer, format: str, delimiter: str) -> Iterator[bytes]:
    export, reading = Export(answer, format), answer.reading
    decimal = reading.decimal if delimiter != "," and reading.decimal else "."

    def quoted(label: str) -> str:
        text = as_text(label)
        return '"' + text.replace('"', '""') + '"' if re.search(r'[,;\t"\r\n]', text) else text

    def spelled(cells: Any) -> Any:
        if cells is None or not pa.types.is_string(cells.type):
            return cells
        return pa.array([quoted(cell or "") for cell in cells.to_pylist()], pa.string())

    def text(field: Field, cells: Any) -> Any:
        if field.role == "filled" and export.form != "long":
            return spelled(cells)
        # Arrow writes the shortest digits that read back as the same number.
        cells = cells.cast(pa.string())
        if field.role == "value" and decimal != ".":
            cells = pc.replace_substring(cells, ".", decimal)
        return cells.fill_null("NaN" if export.bare else "")

    def chunks() -> Iterator[bytes]:
        if reading.layout.byte_order_mark:
            yield codecs.BOM_UTF8
        if not export.bare:
            yield (delimiter.join(quoted(field.name) for field in export.fields) + "\n").encode()
        fields = [replace(field, cells=spelled(field.cells)) for field in export.fields]
        for block in export.blocks(fields, 1 << 16 if export.across < 100 else 1 << 19):
            lines = pc.binary_join_element_wise(*map(text, fields, block.columns), delimiter)
            whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
            yield whole[0].as_buffer().to_pybytes() + b"\n"

    return chunks()
