"""Features that a person should look at: ids, protected attributes and leaks."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ldasearch.cli._problem._problem import Problem
from ldasearch.cli._wording import option, quoted

_ID_WORDS = {"id", "index", "key", "no", "nr", "row", "ssn", "unnamed"}
_PROTECTED_WORDS = {"ethnicity", "gender", "race", "religion", "sex"}
_N_BINS = 50


def suspect_features(problem: Problem) -> Iterator[str]:
    """Yield warnings. They change nothing: only the user knows what a column is."""
    for feature, (_, column) in zip(problem.features, problem.X.items(), strict=True):
        values, is_number = column.to_numpy(), feature.kind == "number"
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", feature.name)
        words = set(re.findall("[a-z]+", spaced.casefold()))
        if is_number and _is_id(values, words):
            doubt = "looks like an id or a row number. If it is"
        elif leak := _leak(values, problem.y, is_number):
            doubt = (
                f"may give the target away: {leak}. If it is known only after the "
                "decision"
            )
        elif words & _PROTECTED_WORDS:
            doubt = "is a feature, and its name suggests a protected attribute. If so"
        else:
            continue
        yield f"{quoted(feature.name)} {doubt}, add {option('--drop', feature.name)}."


def possible_codes(problem: Problem) -> list[str]:
    """The features read as amounts that have only a few whole numbers."""
    names = []
    for feature, (_, column) in zip(problem.features, problem.X.items(), strict=True):
        distinct = column.dropna().unique()
        is_few = 2 < len(distinct) <= 20 and (distinct % 1 == 0).all()
        if feature.kind == "number" and is_few:
            names.append(feature.name)
    return names


def _is_id(values: NDArray[np.float64], words: set[str]) -> bool:
    distinct = np.unique(values)
    if len(distinct) < max(20, len(values) / 2) or (distinct % 1 != 0).any():
        return False
    if words & _ID_WORDS:
        return True
    is_dense = distinct[-1] - distinct[0] < 3 * len(values)
    is_sorted = (np.diff(values) > 0).all()
    # Amounts differ in size; account numbers all have the same many digits.
    is_long = distinct[0] >= 1e6 and distinct[-1] < 10 * distinct[0]
    return len(distinct) == len(values) and bool(is_dense or is_sorted or is_long)


def _leak(
    values: NDArray[np.float64], y: NDArray[np.int_], is_number: bool
) -> str | None:
    distinct, cells = np.unique(values, return_inverse=True)
    is_binned = is_number and len(distinct) > _N_BINS
    if is_binned:
        edges = np.nanquantile(values, np.linspace(0, 1, _N_BINS + 1)[1:-1])
        cells = np.where(np.isnan(values), _N_BINS, np.searchsorted(edges, values))
    if _predicts(cells, y):
        return "alone, it predicts almost every outcome"
    if n_rows := _settled(np.isnan(values).astype(np.intp), y, share=0.01):
        return f"whether it is filled in settles the outcome of {n_rows:,} rows"
    # The far end of an honest score has one outcome too, so bins do not count.
    if not is_binned and (n_rows := _settled(cells, y, share=0.25)):
        return f"some of its values settle the outcome of {n_rows:,} rows"
    return None


def _tally(cells: NDArray[np.intp], y: NDArray[np.int_], size: int) -> NDArray[np.intp]:
    return np.bincount(2 * cells + y, minlength=2 * size).reshape(size, 2)


def _predicts(cells: NDArray[np.intp], y: NDArray[np.int_]) -> bool:
    """Whether a rule from the even rows gets 95% of each outcome in the odd ones."""
    size = cells.max() + 1
    even, odd = _tally(cells[::2], y[::2], size), _tally(cells[1::2], y[1::2], size)
    rule = (even * even.sum(axis=0)[::-1]).argmax(axis=1)
    hits = np.array([odd[rule == outcome, outcome].sum() for outcome in (0, 1)])
    return bool((hits > 0.95 * odd.sum(axis=0)).all())


def _settled(cells: NDArray[np.intp], y: NDArray[np.int_], share: float) -> int:
    """The rows in cells with one outcome, beyond chance, if they are `share` of it."""
    tally = _tally(cells, y, cells.max() + 1)
    totals = tally.sum(axis=0)
    is_settled = (tally[:, ::-1] == 0) & ((totals / len(y)) ** tally < 1e-9)
    settled = (tally * is_settled).sum(axis=0)
    return int(settled.sum()) if (settled >= share * totals).any() else 0
