"""The one way in: a file of any format becomes a `Table`."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np

from ldasearch.cli._tables._cells import matches
from ldasearch.cli._tables._column import Column
from ldasearch.cli._tables._delimited import read_delimited
from ldasearch.cli._tables._grid import HEAD_ROWS, NO_ROWS, UNCOMPUTED, Grid, is_word
from ldasearch.cli._tables._numbers import read_numbers
from ldasearch.cli._tables._origin import Mark, MarkFinder, Origin, Source
from ldasearch.cli._tables._parquet import read_parquet
from ldasearch.cli._tables._spelling import label_key, name_key, tidy
from ldasearch.cli._tables._table import Table
from ldasearch.cli._tables._unpacking import PARQUET, ZIP, unpack
from ldasearch.cli._tables._workbook import read_workbook
from ldasearch.cli._wording import InputError, counted, quoted

_SUMMARIES = {"total", "totals", "grand total", "sum", "average", "mean"}
_PROSE = r"^[#*(=`-]|:( |$)|( \S+){2}"


def read_table(
    source: Source, expected: Collection[str] = (), categories: Collection[str] = ()
) -> Table:
    """Read a local file.

    The `expected` column names help to find its header. A last row that starts with
    one of the `categories`, such as "average", is not taken for a summary or a note.
    """
    notes: list[str] = []
    try:
        table = _read(source, {name_key(name) for name in expected}, categories, notes)
    except InputError as error:
        raise InputError(f"Cannot read {quoted(source.path, 500)}. {error}") from error
    size = f"{counted(len(table), 'row')} and {counted(len(table.columns), 'column')}"
    notes.insert(0, f"Read {size} from {quoted(source.path, 500)}.")
    return table


def _read(
    source: Source, expected: set[str], categories: Collection[str], notes: list[str]
) -> Table:
    content, sha256 = unpack(source.path, source.member, notes)
    # A header may start with PAR1 too, but text has no control bytes after it.
    is_parquet = content[:4] == PARQUET and not content[4:5].decode("l1").isprintable()
    if content.startswith(ZIP):
        grid = read_workbook(content, source, expected, notes)
    elif source.sheet is not None:
        raise InputError("--sheet is for Excel workbooks, and this is none.")
    elif is_parquet:
        grid = read_parquet(content, source, notes)
    else:
        grid = read_delimited(content, source, expected, notes)
    place = "row" if grid.separator is None else "line"
    if not is_parquet:
        grid = _without_fillers(grid, place, notes)
    if not len(grid.lines):
        raise InputError(NO_ROWS)

    n_rows, last_words = _find_end(grid, categories, has_notes=not is_parquet)
    if grid.misfit[1] and grid.misfit[0] not in grid.lines[n_rows:]:
        raise InputError(grid.misfit[1])
    origin = Origin(source, sha256, place, notes, _mark_finder(grid))
    table = Table(_columns(grid, n_rows, origin), grid.lines, origin)
    is_data = np.arange(len(table)) < n_rows
    return table.keep(is_data, f"at the end, which starts with {quoted(last_words)}")


def _without_fillers(grid: Grid, place: str, notes: list[str]) -> Grid:
    """Drop empty rows, and the header where it comes again, as on each page."""
    is_empty = grid.rows_like([""] * len(grid.names))
    is_header = grid.rows_like(grid.names) & (len(grid.names) > 1)
    rows = np.flatnonzero(~is_empty & ~is_header)
    if len(rows) > 2 and _holds_units(grid, rows[0]):
        notes.append(
            f"Skipped {place} {grid.lines[rows[0]]}: units or a rule, not data."
        )
        rows = rows[1:]
    for is_filler, what in [(is_empty, "empty row"), (is_header, "repeated header")]:
        if len(inside := grid.lines[np.flatnonzero(is_filler[: rows.max(initial=0)])]):
            skipped = counted(len(inside), what)
            notes.append(f"Skipped {skipped}, the first on {place} {inside[0]}.")
    if len(rows) == len(grid.lines):
        return grid
    columns = [cells.take(rows) for cells in grid.columns]
    return replace(grid, columns=columns, lines=grid.lines[rows])


def _holds_units(grid: Grid, row: int) -> bool:
    """Whether a row has only words that no other has, two of them above numbers."""
    filled = [cells for cells in grid.columns if cells.at(row)]
    if not all(
        is_word(c.at(row)) and c.codes[row] not in c.codes[row + 1 :] for c in filled
    ):
        return False
    return sum(read_numbers(c.texts).is_number.mean() >= 0.5 for c in filled) >= 2


def _find_end(
    grid: Grid, categories: Collection[str], has_notes: bool
) -> tuple[int, str]:
    """The number of rows above any summaries and notes, and how those start.

    Each starts with a word found nowhere above. A note shares no other cell with the
    table either, and has a gap above it or is prose where the column has none.
    """
    n_rows, start = len(grid.lines), ""
    named = [c for name, c in zip(grid.names, grid.columns, strict=False) if tidy(name)]
    for row in range(n_rows - 1, 1, -1)[:HEAD_ROWS]:
        filled = [c for c in named if c.at(row)] or [
            c for c in grid.columns if c.at(row)
        ]
        text, line = filled[0].at(row) if filled else "", grid.lines[row]
        is_new = [cells.codes[row] not in cells.codes[:row] for cells in filled]
        if not is_word(text) or label_key(text) in categories or not is_new[0]:
            break
        if label_key(text).rstrip(":") in _SUMMARIES:
            # Above another summary, "Average" may be a rating.
            is_end = line == grid.lines[-1] or any(is_new[1:])
        elif (
            has_notes
            and all(is_new)
            and (len(filled) < len(named) or line >= grid.misfit[0])
        ):
            is_prose = matches(filled[0].texts, _PROSE)[filled[0].codes[: row + 1]]
            has_gap = line > grid.lines[row - 1] + 1 and not any(
                filled[0] is c for c in named[1:]
            )
            is_end = has_gap or (is_prose[-1] and is_prose[:-1].mean() < 0.1)
        else:
            break
        if is_end:
            n_rows, start = row, text
    return n_rows, start


def _columns(grid: Grid, n_rows: int, origin: Origin) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    named = zip(map(tidy, grid.names), grid.columns, strict=False)
    for position, (name, (texts, codes)) in enumerate(named, start=1):
        column = Column(name, texts, codes, grid.lines, origin)
        first = columns.setdefault(column.key, column) if column.key else None
        if first is None:
            if len(texts) > 1 or texts[0].as_py():
                origin.note(f"Ignored column {position}, which has no name.")
        elif first is not column:
            origin.note(f"Ignored column {position}, a second {quoted(name)}.")
            if not first.texts.take(first.codes).equals(texts.take(codes)):
                flaw = f"Two different columns are called {quoted(name)}. Rename one,"
                columns[column.key] = replace(first, flaw=flaw)
        elif (is_bad := codes[:n_rows] == texts.index(UNCOMPUTED).as_py()).any():
            flaw = (
                f"{column.place(int(is_bad.argmax()))}: a formula without its result. "
                "Recalculate the workbook in Excel and save it again,"
            )
            columns[column.key] = replace(column, flaw=flaw)
    if not columns:
        raise InputError("The table has no column with a name.")
    return columns


def _mark_finder(grid: Grid) -> MarkFinder:
    @cache
    def marks_shown() -> list[Mark]:
        shown: set[Mark] = set()
        for texts, _ in grid.columns:
            readings = read_numbers(texts)
            if readings.is_number.mean() >= 0.5:
                shown |= {mark for mark in get_args(Mark) if readings.needs(mark).any()}
        return list(shown)

    def find_mark(text: str) -> tuple[Mark, str] | None:
        # The true numbers of a workbook say nothing about how its text was typed.
        if grid.separator is None:
            return None
        if len(marks_shown()) == 1:
            return marks_shown()[0], "as in other columns"
        if not marks_shown() and grid.separator == "," and "," not in text:
            return "point", "as commas part the columns"
        return None

    return find_mark
