"""Count the people for whom the chosen model and the baseline decide differently."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.certificate._parts._basis import Moved, Swap
from ldasearch.disparity._cohort import NO_OUTCOME, Cohort
from ldasearch.disparity._groups import Groups

Decisions = NDArray[np.bool_]


def count_pairs(cohort: Cohort, chosen: Decisions, baseline: Decisions) -> NDArray[Any]:
    """Return the `Cohort.count` at ``[group, outcome, chosen, baseline]``."""
    sides = (np.flatnonzero(~baseline), np.flatnonzero(baseline))
    return np.stack([cohort.take(rows).count(chosen[rows]) for rows in sides], axis=-1)


def count_swaps(
    cohort: Cohort,
    chosen: Decisions,
    baseline: Decisions,
    pairs: NDArray[Any],
    least: int,
) -> tuple[Swap, tuple[Swap, ...]]:
    """Return the swaps among everyone, and in each group of `count_pairs`.

    The outcomes of under `least` people can be neither read nor had by subtracting an
    attribute's groups from everyone.
    """
    outcomes = cohort.outcomes
    counted = True if cohort.weights is None else cohort.weights > 0
    moved = []
    for is_in in (1, 0):
        rows = (chosen == is_in) & (baseline != is_in) & counted
        everyone = np.bincount(outcomes[rows], minlength=NO_OUTCOME + 1)
        cells = np.zeros((len(pairs), len(everyone)), pairs.dtype)
        cells[:, : pairs.shape[1]] = pairs[:, :, is_in, 1 - is_in]
        total, sizes = everyone[:NO_OUTCOME].sum(), cells[:, :NO_OUTCOME].sum(axis=1)
        hidden = _hidden(cohort.groups, sizes, total, least)
        moved.append([_moved(everyone, 0 < total < least), *map(_moved, cells, hidden)])
    overall, *by_group = map(Swap, *moved)
    return overall, tuple(by_group)


def _hidden(
    groups: Groups, sizes: NDArray[Any], total: int, least: int
) -> NDArray[np.bool_]:
    hidden = (sizes > 0) & (sizes < least)
    for partition in groups.partitions:
        shown = [code for code in partition.groups if sizes[code] >= least]
        if partition.certain and shown and 0 < total - sizes[shown].sum() < least:
            hidden[min(shown, key=lambda code: sizes[code])] = True
    return np.asarray(hidden)


def _moved(by_outcome: NDArray[Any], is_hidden: bool) -> Moved:
    unfavourable, favourable, none = by_outcome.tolist()
    return Moved(
        n_rows=unfavourable + favourable + none,
        n_favourable=None if is_hidden else favourable,
        n_unfavourable=None if is_hidden else unfavourable,
        n_no_outcome=none,
    )
