"""Intervals for a user's function, of which nothing is known but its values.

A plain bootstrap fails in two ways. A small cell, such as the few qualified members of
one group, often shows no variety at all, so every resample agrees. And near parity,
noise can only push a largest difference upwards. So the table of groups, outcomes and
decisions is padded with imagined rows before it is resampled, and the lower limit also
allows for what the same noise would make of a table in which the groups are alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._influence import Floats
from ldasearch.disparity._measures import CustomMeasure

Interval = tuple[float, float]

# Enough for a standard deviation. Each is a call of the user's function.
N_RESAMPLES = 100
_N_PADDED, _N_AT_PARITY = 60, 40

# Tables at parity are blown up to about this many rows, lest rounding make a gap.
_FINE_ROWS = 20_000


def resample_rows(
    measure: CustomMeasure, cohort: Cohort, models: list[NDArray[np.bool_]], seed: int
) -> Floats:
    """Return each model's disparity on bootstrap samples of whole clusters."""
    rng, units = np.random.RandomState(seed), _units(cohort)
    values = np.empty((N_RESAMPLES, len(models)))
    for sample in values:
        rows = np.repeat(np.arange(len(cohort)), _copies(units.max() + 1, rng)[units])
        resampled = cohort.take(rows)
        sample[:] = [measure(resampled, decisions[rows]) for decisions in models]
    return values[~np.isnan(values).any(axis=1)]


def spread(samples: Floats) -> Floats:
    """Return the standard deviations of `resample_rows`, unless most were undefined."""
    if len(samples) < N_RESAMPLES / 2:
        return np.full(samples.shape[1], np.nan)
    return np.asarray(samples.std(axis=0, ddof=1))


def bootstrap_intervals(
    measure: CustomMeasure,
    cohort: Cohort,
    chosen: NDArray[np.bool_],
    baseline: NDArray[np.bool_],
    alpha: float,
    seed: int,
) -> tuple[Interval, Interval, Interval]:
    """Return intervals for the chosen model, the baseline and the reduction."""
    if cohort.has_outcome is not None:
        chosen, baseline = chosen[cohort.has_outcome], baseline[cohort.has_outcome]
        cohort = cohort.with_outcomes()
    unknown = (0.0, 1.0), (0.0, 1.0), (-1.0, 1.0)
    measured = np.array([measure(cohort, each) for each in (chosen, baseline)])
    if np.isnan(measured).any():
        return unknown
    tables = _Tables.of(measure, cohort, chosen, baseline)
    centre, resampled = tables.resample(alpha, np.random.RandomState(seed))
    # The axis of the other model's decisions is summed out.
    models = [(centre.sum(axis), resampled.sum(axis)) for axis in (-1, -2)]
    samples = np.array([[tables.value(t) for t in each] for _, each in models]).T
    samples = samples[~np.isnan(samples).any(axis=1)]
    if len(samples) < _N_PADDED / 2:
        return unknown

    with_reduction = np.array([[1, 0, -1], [0, 1, 1]])
    samples, measured = samples @ with_reduction, measured @ with_reduction
    freedom = min(len(samples) - 1, tables.freedom)
    margin = -special.stdtrit(freedom, alpha / 2) * samples.std(axis=0, ddof=1)
    # At parity, noise in either direction makes a gap, so the two share the tail.
    quantile = -special.stdtrit(min(_N_AT_PARITY - 1, freedom), alpha / 4)
    flattery = [tables.noise_at_parity(*model, quantile) for model in models]
    ours, theirs = np.maximum(0, flattery - margin[:2])
    lower = np.minimum(measured, samples.mean(axis=0)) - margin - [ours, theirs, theirs]
    upper = np.maximum(measured, samples.mean(axis=0)) + margin + [0, 0, ours]
    after, before, reduction = zip(
        np.fmax(lower, [0, 0, -1]).tolist(), np.fmin(upper, 1).tolist(), strict=True
    )
    return after, before, reduction


@dataclass(frozen=True)
class _Tables:
    """Resamples the weight at ``[group, outcome, chosen, baseline]``, and values it."""

    function: Callable[..., float]
    is_weighted: bool
    # A row for each unit and a column for each cell.
    by_unit: sparse.csr_array
    shape: tuple[int, ...]
    # For each group: its label, its mean weight and the weight of a typical unit.
    labels: NDArray[np.object_]
    row_mass: Floats
    unit_mass: Floats
    freedom: float

    @classmethod
    def of(
        cls,
        measure: CustomMeasure,
        cohort: Cohort,
        chosen: NDArray[np.bool_],
        baseline: NDArray[np.bool_],
    ) -> "_Tables":
        members = cohort.groups.membership[:, list(measure.groups)].tocoo()
        rows, group, units = members.row, members.col, _units(cohort)
        mass = np.ones(len(rows)) if cohort.weights is None else cohort.weights[rows]
        shape = (len(measure.groups), 2, 2, 2)
        position = (group, cohort.truth[rows], chosen[rows], baseline[rows])
        cells = np.ravel_multi_index([each.astype(int) for each in position], shape)
        n_units = units.max() + 1
        by_group = sparse.csr_array((mass, (units[rows], group)), (n_units, shape[0]))
        totals, squares = by_group.sum(axis=0), by_group.power(2).sum(axis=0)
        return cls(
            measure.function,
            cohort.weights is not None,
            sparse.csr_array((mass, (units[rows], cells)), (n_units, np.prod(shape))),
            shape,
            np.fromiter(cohort.groups.labels, dtype=object)[list(measure.groups)],
            row_mass=divide(totals, np.bincount(group, mass > 0, shape[0])),
            unit_mass=divide(squares, totals),
            freedom=max(1.0, np.nan_to_num(divide(totals**2, squares)).min() - 1),
        )

    def resample(
        self, alpha: float, rng: np.random.RandomState
    ) -> tuple[Floats, Floats]:
        """Return the padded table, and resamples of it.

        A model's cells gain z²/2 units each, as in Agresti and Coull's interval.
        """
        imagined = special.ndtri(alpha / 2) ** 2 / 4
        unit, n_units = self.unit_mass[:, None, None, None], self.by_unit.shape[0]
        samples = [
            (_copies(n_units, rng) @ self.by_unit).reshape(self.shape)
            + unit * rng.poisson(imagined, self.shape)
            for _ in range(_N_PADDED)
        ]
        table = self.by_unit.sum(axis=0).reshape(self.shape)
        centre = table + unit * imagined
        # The imagined units must not make a group seem better known than it is.
        growth = centre.sum(axis=(1, 2, 3)) / table.sum(axis=(1, 2, 3))
        noise = np.sqrt(growth)[:, None, None, None] * (samples - centre)
        return centre, centre + noise

    def noise_at_parity(self, table: Floats, samples: Floats, quantile: float) -> float:
        """Return how high noise alone would take the function, were groups alike."""
        # Groups may be made alike in their decisions given the outcome, in their
        # outcomes given the decision, or in both. The function shows which it means.
        pooled = table.sum(axis=0, keepdims=True)
        candidates = [
            table.sum(axes, keepdims=True) * pooled / pooled.sum(axes, keepdims=True)
            for axes in (2, 1, (1, 2))
        ]
        n_rows = np.sum(table.sum(axis=(1, 2)) / self.row_mass)
        finer = max(1.0, _FINE_ROWS / n_rows)
        values = np.array([self.value(finer * each) for each in candidates])
        if np.isnan(values).all():
            return 0.0
        noise = (samples[:_N_AT_PARITY] - table) / np.sqrt(table)
        best = np.nanargmin(values)
        parity = candidates[best]
        noisy = [self.value(parity + each * np.sqrt(parity)) for each in noise]
        defined = np.array(noisy)[~np.isnan(noisy)]
        if len(defined) < 2:
            return 1.0
        return float(defined.mean() + quantile * defined.std(ddof=1) - values[best])

    def value(self, table: Floats) -> float:
        """Call the function on rows that add up to ``[group, outcome, decision]``."""
        mass = table.clip(0)
        counts = mass / self.row_mass[:, None, None]
        counts = (np.ceil(counts) if self.is_weighted else np.rint(counts)).astype(int)
        if not counts.sum(axis=(1, 2)).all():
            return np.nan
        group, truth, decision = np.indices(counts.shape).reshape(3, -1)
        repeats = counts.ravel()
        columns: dict[str, Any] = {
            "sensitive_features": self.labels[group].repeat(repeats)
        }
        if self.is_weighted:
            columns["sample_weight"] = divide(mass, counts).repeat(repeats)
        try:
            return float(
                self.function(
                    truth.repeat(repeats), decision.repeat(repeats), **columns
                )
            )
        except (ValueError, ArithmeticError):
            # It worked on the real rows, so this table lacks a cell that it needs.
            return np.nan


def _units(cohort: Cohort) -> NDArray[np.intp]:
    if cohort.clusters is None:
        return np.arange(len(cohort))
    return np.unique(cohort.clusters, return_inverse=True)[1]


def _copies(n_units: int, rng: np.random.RandomState) -> NDArray[np.intp]:
    return np.bincount(rng.randint(n_units, size=n_units), minlength=n_units)
