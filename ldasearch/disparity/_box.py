"""A measure's range over a box of intervals, one for each of its rates.

It is wider than the melded interval, but its coverage is proved for every size. The
population rule rests on it, as do the intervals in certificates of format 1.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ldasearch.disparity._influence import Floats
from ldasearch.disparity._measures import Measure

Interval = tuple[float, float]


def exact_interval(
    selected: ArrayLike, total: ArrayLike, alpha: float
) -> tuple[Floats, Floats]:
    """Return Clopper–Pearson intervals, with ``alpha / 2`` in each tail."""
    yes = np.asarray(selected, dtype=float)
    no = np.asarray(total, dtype=float) - yes
    lower = np.where(yes > 0, special.betaincinv(yes, no + 1, alpha / 2), 0.0)
    upper = np.where(no > 0, 1 - special.betaincinv(no, yes + 1, alpha / 2), 1.0)
    return lower, upper


def exact_range(measure: Measure, counts: NDArray[Any], alpha: float) -> Interval:
    """Return the exact interval for a measure from the counts of a plain sample."""
    selected, total = measure.fractions(counts)
    return range_over_box(measure, *exact_interval(selected, total, alpha / len(total)))


def range_over_box(measure: Measure, lower: Floats, upper: Floats) -> Interval:
    least = np.nan_to_num(measure.contrasts(lower, upper)).max()
    if measure.reference is not None and not measure.kind.clipped:
        # Between two groups that differ, the reference cannot be close to both.
        shape = (-1, len(measure.groups))
        apart = lower.reshape(shape).max(axis=1) - upper.reshape(shape).min(axis=1)
        least = max(least, apart.max() / 2)
    return float(max(0.0, least)), float(
        max(0.0, measure.contrasts(upper, lower).max())
    )
