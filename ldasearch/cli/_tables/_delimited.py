"""CSV and its relatives: the encoding, the separator and the quotes."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from ldasearch.cli._tables._grid import (
    HEAD_ROWS,
    Grid,
    Row,
    find_header,
    is_blank,
    is_word,
    read_grid,
)
from ldasearch.cli._tables._limits import check_shape
from ldasearch.cli._tables._spelling import name_key
from ldasearch.cli._tables._unpacking import SAVE_AS
from ldasearch.cli._wording import InputError, quoted

# The comma is last because it also stands inside numbers and names.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_ONE_COLUMN = "\x1f"
_HEAD_BYTES = 1 << 21
# UTF-32 comes first because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def read_delimited(
    content: bytes, encoding: str | None, expected: Collection[str], notes: list[str]
) -> Grid:
    content, encoding = _as_utf8(content, encoding, notes)
    head = content[:_HEAD_BYTES]
    if re.match(rb'\s*(\[?\s*\{\s*"|<\?xml|<!doctype|<html)', head, re.IGNORECASE):
        raise InputError(f"This is JSON, XML or HTML, not a table. {SAVE_AS}")
    check_shape(content.count(b"\n"), 1)

    separator = _find_separator(head, expected)
    parted = _SEPARATORS.get(separator)
    notes.append(f"Text in {encoding}" + (f", parted by {parted}." if parted else "."))
    return read_grid(_rows(content, separator), expected, notes, separator)


def _as_utf8(
    content: bytes, encoding: str | None, notes: list[str]
) -> tuple[bytes, str]:
    marked = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    encoding = marked[0] if marked else encoding or _find_encoding(content, notes)
    if encoding == "UTF-8" and content.isascii():
        return content, encoding
    try:
        return content.decode(encoding).removeprefix("\ufeff").encode(), encoding
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"Line {line} is not valid {encoding} (byte {content[error.start]:#04x}). "
            "Correct it, save the file as UTF-8, or name its encoding with --encoding."
        ) from error
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"--encoding {quoted(encoding)} is not an encoding of this text. Examples "
            "are utf-8, cp1252, cp1251 and shift_jis."
        ) from error


def _find_encoding(content: bytes, notes: list[str]) -> str:
    start = content[:2000]
    for encoding, high_bytes in [("UTF-16-LE", start[1::2]), ("UTF-16-BE", start[::2])]:
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise InputError(f"This is not a text file. {SAVE_AS}")
    # A file that is UTF-8 in part is damaged, not in another encoding.
    if content.isascii() or not content.decode("utf-8", "ignore").isascii():
        return "UTF-8"
    notes.append("The text is not UTF-8. If its accents look wrong, give --encoding.")
    return "Windows-1252"


def _reader(content: bytes, separator: str) -> Any:
    # Not strict: that would refuse a space after a closing quote.
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", "replace", newline="")
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _find_separator(head: bytes, expected: Collection[str]) -> str:
    """The separator that gives the most rows the same number of cells."""
    if declared := re.match(rb'"?sep=([\t;|,])', head):
        return declared[1].decode()
    keys = set(map(name_key, expected))
    merits = {}
    for separator in [*_SEPARATORS, _ONE_COLUMN]:
        try:
            filled = (row for row in _reader(head, separator) if not is_blank(row))
            rows = list(enumerate(islice(filled, HEAD_ROWS)))
        except csv.Error:
            continue
        if not rows:
            continue
        header = rows[find_header(rows, expected)][1]
        is_named = not keys.isdisjoint(map(name_key, header))
        if separator == _ONE_COLUMN:
            merits[separator] = (is_named, 0)
        elif len(header) > 1 and (is_named or any(map(is_word, header))):
            widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
            merits[separator] = (is_named, max(widths.values()))
    return max(merits, key=merits.__getitem__, default=",")


def _rows(content: bytes, separator: str) -> Iterator[Row]:
    reader, line = _reader(content, separator), 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f'A value on line {line} runs on and on. Close or remove its quote (").'
        ) from error


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a value with line breaks holds what looks like whole rows."""
    return any(
        line.count(separator) >= len(cells) - 1
        for cell in cells
        for line in re.split("\r\n?|\n", cell)[1:]
    )
