"""Excel workbooks."""

import datetime
import io
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from ldasearch.cli._tables._grid import HEAD_ROWS, Grid, Row, read_grid
from ldasearch.cli._tables._limits import check_shape
from ldasearch.cli._tables._numbers import unambiguous_text
from ldasearch.cli._tables._spelling import name_key
from ldasearch.cli._wording import InputError, listed, option, quoted, suggestion


def read_workbook(
    content: bytes, sheet: str | None, expected: Collection[str], notes: list[str]
) -> Grid:
    try:
        # openpyxl warns about styles and extensions, which hold no data.
        with warnings.catch_warnings(action="ignore"):
            with closing(_open(content, data_only=True)) as book:
                title = _choose(book, sheet, expected)
                notes.append(f"Excel workbook, sheet {quoted(title)}.")
                valueless: set[str] = set()
                grid = read_grid(_rows(book[title], valueless), expected, notes)
            if valueless:
                _refuse_formulas(content, title, valueless)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # openpyxl passes on whatever its zip, XML and number parsers raise.
        raise InputError(
            f"The workbook is damaged ({error}). Open it in Excel and save it again."
        ) from error
    return grid


def _open(content: bytes, *, data_only: bool) -> Any:
    # Imported here to spare every other format the wait.
    from openpyxl import load_workbook

    book = load_workbook(
        io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
    )
    for sheet in book.worksheets:
        # Some programs state a wrong size, and rows beyond it would be lost.
        sheet.reset_dimensions()
    return book


def _choose(book: Any, wanted: str | None, expected: Collection[str]) -> str:
    titles = {name_key(sheet.title): sheet.title for sheet in book.worksheets}
    if wanted is not None:
        if name_key(wanted) not in titles:
            raise InputError(
                f"The workbook has no sheet {quoted(wanted)}. "
                + suggestion(wanted, titles.values())
            )
        return titles[name_key(wanted)]

    heads = {}
    for sheet in book.worksheets:
        rows = (cells for _, cells in _rows(sheet, set()) if any(cells))
        if sheet.sheet_state == "visible" and (head := list(islice(rows, HEAD_ROWS))):
            heads[sheet.title] = head
    # A "Read me" may list the columns too, but not side by side.
    candidates = [
        title
        for title, head in heads.items()
        if any(set(expected) <= set(map(name_key, cells)) for cells in head)
    ] or list(heads)
    if len(candidates) > 1:
        raise InputError(
            f"The workbook has several sheets: {listed(candidates)}. Choose one, as "
            f"with {option('--sheet', candidates[0])}."
        )
    return candidates[0] if candidates else book.worksheets[0].title


def _rows(sheet: Any, valueless: set[str]) -> Iterator[Row]:
    """Rows as text. Cells that the file lists without a value go into `valueless`."""
    n_cells = 0
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        n_cells += len(cells)
        check_shape(number, n_cells // max(number, 1000))
        valueless.update(
            cell.coordinate
            for cell in cells
            if cell.value is None
            and cell.data_type == "n"
            and hasattr(cell, "coordinate")
        )
        yield number, [_text(cell.value) for cell in cells]


def _text(value: object) -> str:
    if isinstance(value, float):
        return unambiguous_text(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _refuse_formulas(content: bytes, title: str, valueless: set[str]) -> None:
    """A formula that no spreadsheet has computed yet would pass for a blank."""
    with closing(_open(content, data_only=False)) as book:
        for cells in book[title].iter_rows():
            for cell in cells:
                if cell.data_type == "f" and cell.coordinate in valueless:
                    raise InputError(
                        f"Cell {cell.coordinate} holds a formula without its result. "
                        "Open the workbook in Excel and save it again."
                    )
