"""From the rows of a text file or a sheet to a header and columns of text."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ldasearch.cli._tables._column import encode
from ldasearch.cli._tables._limits import check_shape
from ldasearch.cli._tables._numbers import read_number
from ldasearch.cli._tables._spelling import MISSING, name_key
from ldasearch.cli._wording import InputError, counted, quoted

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

HEAD_ROWS = 100
_BATCH_CELLS = 200_000


@dataclass(frozen=True)
class Grid:
    """What every format is read into: names, and columns as `encode` gives them."""

    names: list[str]
    columns: list[tuple[pa.Array, NDArray[np.integer]]]
    lines: NDArray[np.int64]
    place: str
    separator: str | None = None


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def is_word(text: str) -> bool:
    point, comma, _ = read_number(text)
    return math.isnan(point) and math.isnan(comma) and name_key(text) not in MISSING


def find_header(head: Sequence[Row], expected: Collection[str]) -> int:
    """The position of the header among the first rows, none of which is blank.

    It is the first row with the most words, since a title has few and data has
    numbers or gaps. Rows that name an `expected` column come before all others.
    """
    width = Counter(len(cells) for _, cells in head).most_common(1)[0][0]
    check_shape(0, width)
    keys = set(map(name_key, expected))

    def merit(position: int) -> tuple[bool, int]:
        first, *others = head[position][1]
        n_words = sum(map(is_word, others[: width - 1]))
        # A saved index column has no name.
        n_words += is_word(first) or (n_words > 0 and not first.strip())
        return not keys.isdisjoint(map(name_key, [first, *others])), n_words

    return max(range(len(head)), key=merit)


def read_grid(
    rows: Iterator[Row],
    expected: Collection[str],
    notes: list[str],
    separator: str | None = None,
) -> Grid:
    """Find the header and gather the rows below it. A sheet has no `separator`."""
    place = "row" if separator is None else "line"
    empty: list[int] = []
    rows = _without_blanks(rows, empty)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError("The file is empty.")
    position = find_header(head, expected)
    header_line, header = head[position]
    if not any(is_word(name) or name_key(name) in expected for name in header):
        raise InputError(
            f"The table starts with {quoted(header[0])} on {place} {header_line}, not "
            "with the names of its columns. Add a first row that names them."
        )
    if position:
        notes.append(
            f"The header is on {place} {header_line}; skipped "
            f"{counted(position, place)} of text above it."
        )
    while not header[-1].strip():
        header = header[:-1]

    body: Iterator[Row] = chain(head[position + 1 :], rows)
    if separator is None:
        body = _padded(body, len(header), notes)
    else:
        body = _checked(body, len(header), separator)
    columns, lines = _gather(body, len(header))

    inside = [line for line in empty if len(lines) and header_line < line < lines[-1]]
    if inside:
        notes.append(
            f"Skipped {counted(len(inside), 'empty row')}, the first on {place} "
            f"{inside[0]}."
        )
    return Grid(header, [encode(cells) for cells in columns], lines, place, separator)


def _without_blanks(rows: Iterator[Row], empty: list[int]) -> Iterator[Row]:
    for line, cells in rows:
        if not is_blank(cells[:1]) or not is_blank(cells):
            yield line, cells
        else:
            empty.append(line)
            check_shape(len(empty), 1)


def _padded(rows: Iterator[Row], width: int, notes: list[str]) -> Iterator[Row]:
    beside = None
    for line, cells in rows:
        if beside is None and not is_blank(cells[width:]):
            beside = line
            notes.append(f"Ignored cells to the right of the header, as on row {line}.")
        if not is_blank(cells[:width]):
            yield line, cells[:width] + [""] * (width - len(cells))


def _checked(rows: Iterator[Row], width: int, separator: str) -> Iterator[Row]:
    for line, cells in rows:
        if len(cells) < width or not is_blank(cells[width:]):
            remedy = (
                "Complete the line, or delete it if it is not data."
                if len(cells) < width
                else f"Put quotes around any value that holds {quoted(separator)}, "
                "and give every column a name."
            )
            raise InputError(
                f"Line {line} has {counted(len(cells), 'value')} where the header has "
                f"{width}: {quoted(separator.join(cells))}. {remedy}"
            )
        yield line, cells if len(cells) == width else cells[:width]


def _gather(
    rows: Iterator[Row], width: int
) -> tuple[list[pa.ChunkedArray], NDArray[np.int64]]:
    """Columns in Arrow's memory, a tenth of what Python's strings would take."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    lines: list[int] = []
    while batch := list(islice(rows, 1 + _BATCH_CELLS // width)):
        lines += [line for line, _ in batch]
        check_shape(len(lines), width)
        columns = zip(*(cells for _, cells in batch), strict=True)
        for of_column, cells in zip(chunks, columns, strict=True):
            of_column.append(pa.array(cells, pa.large_string()))
    return (
        [pa.chunked_array(of_column, pa.large_string()) for of_column in chunks],
        np.array(lines, dtype=np.int64),
    )
