"""Whether one feature gives away the outcome, or who is in a group."""

import numpy as np
from numpy.typing import NDArray

_N_BINS = 50

Cells = NDArray[np.intp]


def cells_of(values: NDArray[np.float64], is_number: bool) -> tuple[Cells, bool]:
    """Each row's value as an index, and whether there were so many as to need bins."""
    distinct, cells = np.unique(values, return_inverse=True)
    if not is_number or len(distinct) <= _N_BINS:
        return cells, False
    edges = np.nanquantile(values, np.linspace(0, 1, _N_BINS + 1)[1:-1])
    return np.where(np.isnan(values), _N_BINS, np.searchsorted(edges, values)), True


def leak(
    cells: Cells, is_binned: bool, is_blank: NDArray[np.bool_], y: NDArray[np.int_]
) -> str | None:
    """How a feature gives the outcome away, if it does."""
    if _predicts(_tally(cells, y, 2)):
        return "alone, it predicts almost every outcome"
    if share := _settled(_tally(is_blank.astype(np.intp), y, 2), at_least=0.01):
        return f"whether it is filled in settles the outcome of {share:.1%} of the rows"
    # The far end of an honest score has one outcome too, so bins do not count.
    if not is_binned and (share := _settled(_tally(cells, y, 2), at_least=0.25)):
        return f"some of its values settle the outcome of {share:.1%} of the rows"
    return None


def shows_who_has_an_outcome(
    cells: Cells, is_binned: bool, is_blank: NDArray[np.bool_], y: NDArray[np.int_]
) -> bool:
    """Whether a feature is the decision, or is filled in only for those selected."""
    has_outcome = (y >= 0).astype(np.intp)
    # A lender may well cut an honest score at some point, so bins do not count.
    signs = [is_blank.astype(np.intp), *[cells] * (not is_binned)]
    return any(_predicts(_tally(sign, has_outcome, 2)) for sign in signs)


def groups_given_away(cells: Cells, groups: Cells) -> list[int]:
    """The groups whose members a feature tells from the other rows of known group."""
    is_known = groups >= 0
    if not is_known.any():
        return []
    tally = _tally(cells[is_known], groups[is_known], groups.max() + 1)
    everyone, found = tally.sum(axis=2), []
    for code in np.flatnonzero(tally.sum(axis=(0, 1)) >= 20).tolist():
        own = np.stack([everyone - tally[..., code], tally[..., code]], axis=2)
        if _predicts(own) or _is_exact(own.sum(axis=0)):
            found.append(code)
    return found


def _tally(cells: Cells, y: NDArray[np.int_], n_classes: int) -> NDArray[np.intp]:
    """The rows at [even or odd position, cell, class]."""
    shape = 2, cells.max() + 1, n_classes
    flat = (np.arange(len(y)) % 2 * shape[1] + cells) * n_classes + y
    return np.bincount(flat, minlength=np.prod(shape)).reshape(shape)


def _predicts(tally: NDArray[np.intp]) -> bool:
    """Whether a rule from the even rows gets 95% of each class in the odd ones."""
    even, odd = tally
    rule = (even * even.sum(axis=0)[::-1]).argmax(axis=1)
    hits = np.array([odd[rule == outcome, outcome].sum() for outcome in (0, 1)])
    return bool((hits > 0.95 * odd.sum(axis=0)).all())


def _is_exact(tally: NDArray[np.intp]) -> bool:
    """Whether no cell holds both classes, though each has many rows that share one."""
    repeats = tally.sum(axis=0) - (tally > 0).sum(axis=0)
    return bool(repeats.min() >= 15 and not tally.min(axis=1).any())


def _settled(halves: NDArray[np.intp], at_least: float) -> float:
    """The share of rows in cells with one outcome, beyond chance.

    It is 0 unless they are `at_least` that share of the rows with their outcome.
    """
    tally = halves.sum(axis=0)
    totals = tally.sum(axis=0)
    is_settled = (tally[:, ::-1] == 0) & ((totals / totals.sum()) ** tally < 1e-9)
    settled = (tally * is_settled).sum(axis=0)
    return settled.sum() / totals.sum() if (settled >= at_least * totals).any() else 0
