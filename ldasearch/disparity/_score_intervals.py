"""Paired intervals for how much better one model scores than another.

Every row of the cohort must have an outcome. Higher scores are more favourable.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._influence import Floats

Scorer = Callable[[NDArray[np.intp]], float]

N_SUBSETS = 40
# A subset of this many rows shows a score's noise as well as a larger one.
MAX_SUBSET_ROWS = 20_000


@dataclass(frozen=True)
class Change:
    """Two models' scores, and an interval for the chosen one's less the baseline's.

    The interval is None if there are too few rows to tell how noisy the scores are.
    """

    chosen: float
    baseline: float
    interval: tuple[float, float] | None


class _Score(NamedTuple):
    value: float
    # What each row adds to its error, to first order.
    errors: Floats


def accuracy_change(
    cohort: Cohort,
    chosen: NDArray[np.bool_],
    baseline: NDArray[np.bool_],
    alpha: float,
) -> Change | None:
    """Compare the accuracy of two models' decisions."""
    share = _shares(cohort, np.ones(len(cohort), dtype=bool))
    if share is None:
        return None
    after, before = (_mean(each == cohort.truth, share) for each in (chosen, baseline))
    return _linear_change(cohort, after, before, [share], 1.0, alpha)


def accuracy_interval(
    gain: float, n_changed: float, n_rows: float, alpha: float
) -> tuple[float, float] | None:
    """Return the interval of `accuracy_change` for a plain sample, from its counts."""
    variance, freedom = (n_changed / n_rows - gain**2) / n_rows, max(1, n_rows - 1)
    return _change(gain, 0, variance, n_rows**-2, freedom, alpha, most=1.0).interval


def auc_change(
    cohort: Cohort, chosen: Floats, baseline: Floats, alpha: float
) -> Change | None:
    """Compare the areas under two models' ROC curves, by DeLong's method."""
    # A row adds its rank in the other class to the area, and ranks have variance 1/12.
    return _ranking_change(cohort, chosen, baseline, _auc, 1 / 12, alpha)


def ks_change(
    cohort: Cohort, chosen: Floats, baseline: Floats, alpha: float
) -> Change | None:
    """Compare how far two models' scores separate the outcomes (Kolmogorov–Smirnov)."""
    return _ranking_change(cohort, chosen, baseline, _ks, 1.0, alpha)


def score_change(
    cohort: Cohort, chosen: Scorer, baseline: Scorer, alpha: float, seed: int
) -> Change | None:
    """Compare any two scores, each a function of the positions of some rows.

    The noise is read from random halves of the clusters, or from smaller subsets of a
    large cohort. Unlike the jackknife, that also works for a score that is not smooth.
    """

    def scores(rows: NDArray[np.intp]) -> Floats:
        try:
            return np.array([chosen(rows), baseline(rows)], dtype=float)
        except (ValueError, ArithmeticError):
            return np.full(2, np.nan)

    whole = scores(np.arange(len(cohort)))
    if not np.isfinite(whole).all():
        return None
    after, before = whole.tolist()
    units = np.arange(len(cohort)) if cohort.clusters is None else cohort.clusters
    _, units = np.unique(units, return_inverse=True)
    n_units, rng = int(units.max()) + 1, np.random.RandomState(seed)
    size = max(1, int(n_units * min(1 / 2, MAX_SUBSET_ROWS / len(cohort))))
    samples = np.array(
        [
            scores(np.flatnonzero((rng.permutation(n_units) < size)[units]))
            for _ in range(N_SUBSETS)
        ]
    )
    errors = samples[np.isfinite(samples).all(axis=1)] - whole
    if n_units < 2 or len(errors) < N_SUBSETS / 2:
        return Change(after, before, None)

    errors *= np.sqrt(size / (n_units - size))
    rarer = min(len(np.unique(units[cohort.truth == each])) for each in (True, False))
    # The mean of n yes-or-no values has a variance of at most n / 4 squared steps.
    step = 4 * np.mean(errors**2) / max(1, rarer)
    variance = np.mean((errors[:, 0] - errors[:, 1]) ** 2)
    freedom = min(len(errors), n_units - 1)
    return _change(after, before, variance, step, freedom, alpha)


def _ranking_change(
    cohort: Cohort,
    chosen: Floats,
    baseline: Floats,
    statistic: Callable[[NDArray[np.intp], Floats, Floats], _Score],
    swing: float,
    alpha: float,
) -> Change | None:
    good, bad = _shares(cohort, cohort.truth), _shares(cohort, ~cohort.truth)
    if good is None or bad is None or np.isnan([chosen, baseline]).any():
        return None
    after, before = (
        statistic(np.unique(scores, return_inverse=True)[1], good, bad)
        for scores in (chosen, baseline)
    )
    return _linear_change(cohort, after, before, [good, bad], swing, alpha)


def _auc(ranks: NDArray[np.intp], good: Floats, bad: Floats) -> _Score:
    def share_below(shares: Floats) -> Floats:
        tied = np.bincount(ranks, shares)
        return np.asarray(tied.cumsum() - tied / 2)[ranks]

    of_good, of_bad = _mean(share_below(bad), good), _mean(1 - share_below(good), bad)
    return _Score(of_good.value, of_good.errors + of_bad.errors)


def _ks(ranks: NDArray[np.intp], good: Floats, bad: Floats) -> _Score:
    apart = np.bincount(ranks, bad - good).cumsum()
    widest = np.abs(apart).argmax()
    is_below = ranks <= widest
    errors = _mean(is_below, bad).errors - _mean(is_below, good).errors
    return _Score(float(abs(apart[widest])), np.copysign(1, apart[widest]) * errors)


def _mean(values: NDArray[np.bool_] | Floats, shares: Floats) -> _Score:
    mean = float(np.clip(shares @ values, 0, 1))
    return _Score(mean, shares * (values - mean))


def _shares(cohort: Cohort, rows: NDArray[np.bool_]) -> Floats | None:
    """Return each row's share of the weight of some rows; None if they have none."""
    weights = rows * (1.0 if cohort.weights is None else cohort.weights)
    return weights / weights.sum() if weights.any() else None


def _linear_change(
    cohort: Cohort,
    after: _Score,
    before: _Score,
    shares: list[Floats],
    swing: float,
    alpha: float,
) -> Change:
    """Compare scores in [0, 1] whose errors are sums over the rows.

    `shares` has the rows' weights in each mean that the score is made of, and `swing`
    the squared change that a row typically makes when the models disagree on it.
    """

    def by_unit(values: Floats) -> Floats:
        if cohort.clusters is None:
            return values
        return np.bincount(cohort.clusters, values).astype(float)

    sizes = [(np.sum(each**2), np.sum(each**3)) for each in map(by_unit, shares)]
    step = swing * sum(cubes for _, cubes in sizes)
    freedom = max(1.0, min(1 / squares for squares, _ in sizes) - 1)
    variance = np.sum(by_unit(after.errors - before.errors) ** 2)
    return _change(after.value, before.value, variance, step, freedom, alpha, most=1.0)


def _change(
    after: float,
    before: float,
    variance: float,
    squared_step: float,
    freedom: float,
    alpha: float,
    most: float = np.inf,
) -> Change:
    # As for the reduction, z² units on which the models disagree are imagined.
    variance += special.ndtri(alpha / 2) ** 2 * squared_step
    margin = -special.stdtrit(freedom, alpha / 2) * np.sqrt(variance)
    low, high = np.clip(after - before + margin * np.array([-1, 1]), -most, most)
    return Change(after, before, (float(low), float(high)))
