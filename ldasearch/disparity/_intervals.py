"""How far a measured disparity may be from the population's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special

from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._measures import CustomMeasure, Measure

Interval = tuple[float, float]
Floats = NDArray[np.float64]

# Enough for a standard deviation. Each is a call of the user's function.
N_RESAMPLES = 100


@dataclass(frozen=True)
class Comparison:
    """Intervals for two models' disparities, and for the baseline's minus the other."""

    chosen: Interval
    baseline: Interval
    reduction: Interval
    exact: bool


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
    return _range_over_box(
        measure, *exact_interval(selected, total, alpha / len(total))
    )


def selection_rate_intervals(
    cohort: Cohort, decisions: NDArray[np.bool_], alpha: float
) -> tuple[Floats, Floats]:
    """Return an interval for each group's selection rate, each at level `alpha`."""
    every_group = Measure.between("gap", tuple(range(len(cohort.groups.names))))
    return _Rates.of(every_group, cohort, decisions).box(alpha)


def standard_error(
    measure: Measure | CustomMeasure,
    cohort: Cohort,
    decisions: NDArray[np.bool_],
    seed: int,
) -> tuple[float, int | None]:
    """Return a disparity's standard error, and the group behind most of it, if any."""
    if isinstance(measure, CustomMeasure):
        return float(_spread(_resample(measure, cohort, [decisions], seed))[0]), None
    rates = _Rates.of(measure, cohort, decisions)
    values, slopes = rates.linearise()
    if np.isnan(values).all():
        return np.nan, None
    slope = slopes[[np.nanargmax(values)]].toarray().ravel()
    covariance = rates.covariance(rates)
    parts = slope**2 * covariance.diagonal()
    dominant = measure.groups[parts.argmax() % len(measure.groups)]
    error = float(np.sqrt(slope @ covariance @ slope))
    return error, dominant if parts.max() > 2 / 3 * parts.sum() else None


def compare(
    measure: Measure | CustomMeasure,
    cohort: Cohort,
    chosen: NDArray[np.bool_],
    baseline: NDArray[np.bool_],
    alpha: float,
    seed: int,
) -> Comparison:
    """Compare two models' decisions on the same rows, each interval at level `alpha`.

    The interval for the reduction is always approximate; ``exact`` is about the
    other two.
    """
    if isinstance(measure, CustomMeasure):
        return _compare_by_bootstrap(measure, cohort, chosen, baseline, alpha, seed)
    after, before = (_Rates.of(measure, cohort, each) for each in (chosen, baseline))
    level = alpha / len(after.values)
    return Comparison(
        chosen=_range_over_box(measure, *after.box(level)),
        baseline=_range_over_box(measure, *before.box(level)),
        reduction=(
            _least_difference(before, after, alpha / 2),
            -_least_difference(after, before, alpha / 2),
        ),
        exact=cohort.is_simple,
    )


def _range_over_box(measure: Measure, lower: Floats, upper: Floats) -> Interval:
    least = np.nan_to_num(measure.contrasts(lower, upper)).max()
    if measure.reference is not None and not measure.kind.clipped:
        # Between two groups that differ, the reference cannot be close to both.
        shape = (-1, len(measure.groups))
        apart = lower.reshape(shape).max(axis=1) - upper.reshape(shape).min(axis=1)
        least = max(least, apart.max() / 2)
    return float(max(0.0, least)), float(
        max(0.0, measure.contrasts(upper, lower).max())
    )


@dataclass(frozen=True)
class _Rates:
    """The rates behind a measure, with what each cluster adds to their errors."""

    measure: Measure
    cohort: Cohort
    tally: Floats
    values: Floats
    # Both have a row for each cluster, or each row of the data, and a column per rate.
    shares: sparse.csr_array
    errors: sparse.csr_array
    # The plain sample that would be as precise, were there no clusters (Kish).
    sizes: Floats

    @classmethod
    def of(
        cls, measure: Measure, cohort: Cohort, decisions: NDArray[np.bool_]
    ) -> "_Rates":
        tally = cohort.tally(decisions)
        selected, total = measure.fractions(tally)
        values = divide(selected, total)
        weights = np.ones(len(cohort)) if cohort.weights is None else cohort.weights
        units = np.arange(len(cohort)) if cohort.clusters is None else cohort.clusters

        members = [
            np.flatnonzero(counted & (cohort.groups.codes == group))
            for outcomes in measure.kind.among
            for counted in [
                np.isin([0, 1], outcomes).take(cohort.truth) & (weights > 0)
            ]
            for group in measure.groups
        ]
        rows = np.concatenate(members)
        rate = np.repeat(np.arange(len(members)), [len(each) for each in members])
        share = weights[rows] / total[rate]
        cells, shape = (units[rows], rate), (units.max() + 1, len(members))
        error = share * (decisions[rows] - values[rate])
        return cls(
            measure,
            cohort,
            tally,
            values,
            shares=sparse.csr_array((share, cells), shape),
            errors=sparse.csr_array((error, cells), shape),
            sizes=np.nan_to_num(divide(1, np.bincount(rate, share**2, len(members)))),
        )

    @property
    def n_clusters(self) -> NDArray[np.intp]:
        """The number of independent units behind each rate."""
        return np.bincount(self.shares.indices, minlength=len(self.values))

    def covariance(self, other: "_Rates") -> Floats:
        """Return the covariance of these rates with another model's on the same rows.

        One unit of each kind of disagreement is imagined, so that a small group in
        which every decision is alike does not pass for one that is known exactly.
        """
        imagined = np.nan_to_num(divide(1, self.n_clusters**2))
        sign = 1 if other is self else -1 / 2
        return np.asarray(
            (self.errors.T @ other.errors).toarray() + np.diag(sign * imagined)
        )

    def box(self, alpha: float) -> tuple[Floats, Floats]:
        """Return an interval for each rate, each at level `alpha`."""
        if self.cohort.is_simple:
            return exact_interval(*self.measure.fractions(self.tally), alpha)
        # Korn and Graubard's: the exact interval of an equally precise plain sample,
        # made smaller again when few clusters are behind the variance.
        variance = self.errors.power(2).sum(axis=0)
        size = divide(self.values * (1 - self.values), variance)
        size = np.where(size > 0, size, divide(1, self.shares.power(2).sum(axis=0)))
        freedom = self.n_clusters - 1
        shrink = special.ndtri(alpha / 2) / special.stdtrit(freedom, alpha / 2)
        size = np.nan_to_num(np.minimum(size, self.sizes) * shrink**2)
        return exact_interval(np.nan_to_num(self.values) * size, size, alpha)

    def linearise(self) -> tuple[Floats, sparse.csr_array]:
        """Return every contrast, and its slope with respect to each rate."""
        high, low = self.measure.pairs
        up, down = np.ones(len(high)), -np.ones(len(high))
        if self.measure.kind.relative:
            up = divide(self.values[low], self.values[high] ** 2)
            down = divide(-1, self.values[high])
        cells = (np.tile(np.arange(len(high)), 2), np.concatenate([high, low]))
        slopes = sparse.csr_array(
            (np.concatenate([up, down]), cells), (len(high), len(self.values))
        )
        return self.measure.contrasts(self.values, self.values), slopes


def _least_difference(first: _Rates, second: _Rates, tail: float) -> float:
    """Return a lower confidence limit for the first disparity minus the second.

    The first is at least its leading contrast; as the data chose that one, the level
    is shared among all. The second equals one of its contrasts, or 0, and the limit
    allows for each. This holds near 0 too, where the plain bootstrap does not.
    """
    ours, our_slopes = first.linearise()
    theirs, their_slopes = second.linearise()
    if np.isnan(ours).any() or np.isnan(theirs).any():
        return -1.0
    theirs = np.append(theirs, 0.0)
    their_slopes = sparse.vstack([their_slopes, np.zeros((1, len(second.values)))])
    their_variance = their_slopes.multiply(
        their_slopes @ second.covariance(second)
    ).sum(axis=1)
    freedom = max(1, min(first.n_clusters) - 1)
    quantile = -special.stdtrit(freedom, tail / (len(ours) + 1))

    own, shared = first.covariance(first), first.covariance(second)

    def limit(value: float, slope: Floats) -> float:
        variance = (
            slope @ own @ slope - 2 * (their_slopes @ (slope @ shared)) + their_variance
        )
        return float(np.min(value - theirs - quantile * np.sqrt(variance.clip(0))))

    leading = ours.argmax()
    slope = our_slopes[[leading]].toarray().ravel()
    return max(-1.0, limit(ours[leading], slope), limit(0.0, np.zeros_like(slope)))


def _resample(
    measure: CustomMeasure, cohort: Cohort, models: list[NDArray[np.bool_]], seed: int
) -> Floats:
    """Return each model's disparity on bootstrap samples of whole clusters."""
    rng = np.random.RandomState(seed)
    units = np.arange(len(cohort)) if cohort.clusters is None else cohort.clusters
    _, units = np.unique(units, return_inverse=True)
    n_units = units.max() + 1
    values = np.empty((N_RESAMPLES, len(models)))
    for sample in values:
        copies = np.bincount(rng.randint(n_units, size=n_units), minlength=n_units)
        rows = np.repeat(np.arange(len(cohort)), copies[units])
        resampled = cohort.take(rows)
        sample[:] = [measure(resampled, decisions[rows]) for decisions in models]
    return values[~np.isnan(values).any(axis=1)]


def _spread(samples: Floats) -> Floats:
    if len(samples) < N_RESAMPLES / 2:
        return np.full(samples.shape[1], np.nan)
    return np.asarray(samples.std(axis=0, ddof=1))


def _compare_by_bootstrap(
    measure: CustomMeasure,
    cohort: Cohort,
    chosen: NDArray[np.bool_],
    baseline: NDArray[np.bool_],
    alpha: float,
    seed: int,
) -> Comparison:
    with_reduction = np.array([[1, 0, -1], [0, 1, 1]])
    values = np.array([measure(cohort, each) for each in (chosen, baseline)])
    values = values @ with_reduction
    samples = _resample(measure, cohort, [chosen, baseline], seed) @ with_reduction
    margin = -special.stdtrit(N_RESAMPLES - 1, alpha / 2) * _spread(samples)
    if len(samples):
        # Noise pushes a largest difference upwards; widen by as much as it does.
        margin += np.abs(samples.mean(axis=0) - values)
    lower = np.fmax(values - margin, [0, 0, -1]).tolist()
    upper = np.fmin(values + margin, 1).tolist()
    after, before, reduction = zip(lower, upper, strict=True)
    return Comparison(after, before, reduction, exact=False)
