"""Text as people save it, rewritten as UTF-8 with plain line ends; and which format it is in."""

import codecs
import re
from dataclasses import dataclass, replace
from pathlib import Path

from app.formats.intake.detect import READABLE
from app.formats.intake.source import Source
from tensorfill.reading.errors import FormatError, quote
from tensorfill.reading.model import InputFormat

_CHUNK = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "mac-roman",
]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")
# Western European text has neither long runs of accented letters nor symbols inside its words.
_NOT_WESTERN = re.compile(
    rb"[\x81\x83\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(?<![A-Za-z])[\xc0-\xff]{3}"
    rb"|[\x80\x82-\x89\x8b\xa2\xa3\xa5-\xa9\xac\xaf\xb3\xb9\xbc-\xbe][a-z]{2}"
)
_NUMBER = r"[-+]?(?:[0-9.,]+(?:[eEdD][-+]?[0-9]+)?|nan|inf|na|n/a|null)"


@dataclass(frozen=True)
class Text:
    source: Source
    encoding: str
    byte_order_mark: bool


def decoded(source: Source) -> Text:
    head = source.head(4096)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or source.options.encoding or _wide_encoding(head)
    if encoding is None and _CONTROL.search(head):
        raise _not_text()
    target = source.scratch / "text"
    try:
        _rewrite(source, encoding or "utf-8", target)
    except UnicodeError:
        if encoding is not None:
            raise _undecodable(source, encoding) from None
        encoding = _code_page(source)
        _rewrite(source, encoding, target)
    return Text(replace(source, path=target), encoding or "utf-8", marked is not None)


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 without a mark shows in its digits and delimiters: every other byte is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 50:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _rewrite(source: Source, encoding: str, target: Path) -> None:
    with source.path.open(encoding=encoding) as text, target.open("wb") as file:
        while chunk := text.read(_CHUNK):
            if "\0" in chunk:
                raise _not_text()
            # Joined files have marks in the middle, and DOS ended a file with Ctrl-Z.
            file.write(chunk.replace("\ufeff", "").replace("\x1a", "").encode())


def _not_text() -> FormatError:
    return FormatError(f"The file's format is not recognised. {READABLE}", option="format")


def _undecodable(source: Source, encoding: str) -> FormatError:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    line = 1
    with source.path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            before, broken, _ = decoder.decode(chunk).partition("\ufffd")
            line += before.count("\n")
            if broken:
                break
    return FormatError(
        f"Line {line:,} is not valid {encoding}: the file is cut short, mixes encodings or is in "
        "another. Save it as UTF-8, or name its encoding with `encoding`.",
        option="encoding",
        candidates=_CODE_PAGES,
    )


def _code_page(source: Source) -> str:
    """Nothing in a file says which code page it is in, so only the commonest is assumed."""
    example = ""
    with source.path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            if chunk.isascii():
                continue
            if _NOT_WESTERN.search(chunk) or _UTF8_LETTER.search(chunk):
                raise _undecodable(source, "utf-8")
            if not example and (word := re.search(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]*", chunk)):
                example = word[0].decode("cp1252")
    source.warn(
        "encoding_assumed",
        f"The file is not UTF-8, and was read as Windows-1252, giving {quote(example)}. "
        "If that is misspelt, name the right code page with `encoding`.",
    )
    return "cp1252"


def text_format(source: Source) -> InputFormat:
    """Tell JSON and lists of coordinates from tables, in text that is already decoded."""
    head = source.head(1 << 16).decode(errors="ignore").lstrip()
    if re.match(r"\{[^\n]*\}[ \t]*\n\s*\{", head):
        return "jsonl"
    if re.match(r"\{|\[\s*(?:[\[\]{\"]|null|[-0-9][-+.eE0-9]*\s*,|$)", head):
        return "json"
    if re.match(r"<(\?xml|!doctype|html)", head, re.IGNORECASE):
        raise FormatError(f"The file is a web page or XML, not data. {READABLE}")
    options = source.options
    if any([options.table, options.delimiter, options.value, options.blank, options.header_rows]):
        return "csv"
    lines = head.lower().split("\n")[: None if source.size <= 1 << 16 else -1]
    commented = any(line.startswith(("#", "%", "//")) for line in lines)
    rows = [row for line in lines if (row := re.split("#|%|//", line)[0].strip())]
    if rows and re.fullmatch(r"(sp|k|t)?tensor(\s+indices\S+)?", rows[0]):
        return "tns"
    if rows[:1] == ["matrix"] and rows[1:2] == ["2"]:
        return "tns"
    return "tns" if _are_entries(rows, commented, source) else "csv"


def _are_entries(rows: list[str], commented: bool, source: Source) -> bool:
    """Whether rows are indices followed by a value. A few bad ones are for the reader to report."""
    entry = re.compile(rf"(?:[0-9]+[ \t]+){{2,{source.limits.max_modes}}}{_NUMBER}")
    entries = [row for row in rows if entry.fullmatch(row)]
    if not rows or len(entries) < 0.6 * len(rows) or re.match(r"[^\d\s]", rows[0]):
        return False
    # A spreadsheet's matrix of counts also has tabs between whole numbers.
    counts = all("\t" in row and row.split()[-1].isdigit() for row in entries)
    gapped = any("\t\t" in row or ("\t" in row and "," in row) for row in entries)
    told = source.options.index_base is not None or source.options.shape is not None
    return commented or told or not (counts or gapped)
