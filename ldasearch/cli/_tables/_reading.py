"""The one way in: a file of any format becomes a `Table`."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

import numpy as np

from ldasearch.cli._tables._column import Column, Mark, MarkFinder, Origin
from ldasearch.cli._tables._delimited import read_delimited
from ldasearch.cli._tables._grid import Grid
from ldasearch.cli._tables._numbers import read_numbers
from ldasearch.cli._tables._parquet import read_parquet
from ldasearch.cli._tables._spelling import label_key, name_key, tidy
from ldasearch.cli._tables._table import Table
from ldasearch.cli._tables._unpacking import PARQUET, ZIP, unpack
from ldasearch.cli._tables._workbook import read_workbook
from ldasearch.cli._wording import InputError, counted, quoted

_SUMMARIES = {"total", "totals", "grand total", "sum", "average", "mean"}


@dataclass(frozen=True)
class Source:
    """A file, and the answers to what it leaves open."""

    path: str
    sheet: str | None = None
    member: str | None = None
    encoding: str | None = None
    decimal: Mark | None = None


def read_table(
    source: Source, expected: Collection[str] = (), categories: Collection[str] = ()
) -> Table:
    """Read a local file.

    The `expected` column names help to find its header. A last row that starts with
    one of the `categories`, such as "average", is not taken for a summary.
    """
    notes: list[str] = []
    try:
        grid = _read_grid(source, {name_key(name) for name in expected}, notes)
        if not len(grid.lines):
            raise InputError("The table has a header but no rows.")
        origin = Origin(grid.place, notes, source.decimal, _mark_finder(grid))
        table = Table(_columns(grid, origin), grid.lines, origin)
        table = _without_summary(table, _SUMMARIES.difference(categories))
    except InputError as error:
        raise InputError(f"Cannot read {quoted(source.path, 500)}. {error}") from error
    notes.insert(
        0,
        f"Read {counted(len(table), 'row')} and {counted(len(table.columns), 'column')}"
        f" from {quoted(source.path, 500)}.",
    )
    return table


def _read_grid(source: Source, expected: Collection[str], notes: list[str]) -> Grid:
    content = unpack(source.path, source.member, notes)
    if content.startswith(ZIP):
        return read_workbook(content, source.sheet, expected, notes)
    if source.sheet is not None:
        raise InputError("--sheet is for Excel workbooks, and this is none.")
    # A header may start with PAR1 too, but text has no control bytes after it.
    if content.startswith(PARQUET) and not content[4:5].decode("latin-1").isprintable():
        return read_parquet(content, notes)
    return read_delimited(content, source.encoding, expected, notes)


def _columns(grid: Grid, origin: Origin) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    positions: dict[str, int] = {}
    named = zip(map(tidy, grid.names), grid.columns, strict=True)
    for position, (name, (texts, codes)) in enumerate(named, start=1):
        key = name_key(name)
        if not key:
            if len(texts) > 1 or texts[0].as_py():
                origin.note(f"Ignored column {position}, which has no name.")
        elif key in columns:
            raise InputError(
                f"Columns {positions[key]} and {position} are both called "
                f"{quoted(name)}. Rename or delete one of them."
            )
        else:
            columns[key] = Column(name, texts, codes, grid.lines, origin)
            positions[key] = position
    if not columns:
        raise InputError("The table has no column with a name.")
    return columns


def _without_summary(table: Table, words: Collection[str]) -> Table:
    """Drop a last row that starts with a word such as "Total", found nowhere above."""
    for column in table.columns.values():
        last = column.codes[-1]
        if text := column.texts[int(last)].as_py():
            is_summary = label_key(text).rstrip(":") in words
            if is_summary and len(table) > 2 and (column.codes == last).sum() == 1:
                return table.keep(
                    np.arange(len(table)) < len(table) - 1,
                    f"at the end, which starts with {quoted(text)}",
                )
            break
    return table


def _mark_finder(grid: Grid) -> MarkFinder:
    @cache
    def marks_shown() -> list[Mark]:
        shown: set[Mark] = set()
        for texts, _ in grid.columns:
            readings = read_numbers(texts)
            if readings.is_number.mean() >= 0.5:
                if readings.needs_point.any():
                    shown.add("point")
                if readings.needs_comma.any():
                    shown.add("comma")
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
