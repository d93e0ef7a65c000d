"""Rates, with what each independent unit of the data adds to their errors.

A unit is a cluster if there are clusters, and a row otherwise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._measures import Measure

Floats = NDArray[np.float64]


class Design:
    """How much each row counts in each of some rates, whatever is decided.

    `members` has a row for each row of the cohort and a column for each rate.
    """

    def __init__(self, members: sparse.csr_array, cohort: Cohort) -> None:
        entries = members.tocoo()
        mass = entries.data
        if cohort.weights is not None:
            mass = mass * cohort.weights[entries.row]
        kept = mass > 0
        self.rows, self.rate = entries.row[kept], entries.col[kept]
        self.mass, self.n_rates = mass[kept], members.shape[1]
        self._units = self.rows
        if cohort.clusters is not None:
            self._units = cohort.clusters[self.rows]
        self.totals = self.sum(self.mass)
        self.share = self.mass / self.totals[self.rate]
        is_plain = cohort.weights is None and cohort.clusters is None
        self.is_exact = is_plain & (self.sum(self.mass % 1) == 0)

    def sum(self, values: Floats) -> Floats:
        """Add up, for each rate, a value for each entry."""
        return np.bincount(self.rate, values, self.n_rates).astype(float)

    def by_unit(self, values: Floats) -> sparse.csr_array:
        """Add up, for each unit and rate, a value for each entry."""
        shape = (self._units.max(initial=0) + 1, self.n_rates)
        return sparse.csr_array((values, (self._units, self.rate)), shape)

    @cached_property
    def n_rows(self) -> Floats:
        """The plain sample that would be as precise, were there no clusters (Kish)."""
        return np.nan_to_num(divide(1, self.sum(self.share**2)))

    @cached_property
    def n_units(self) -> Floats:
        """The number of equal units that would be as precise."""
        return np.nan_to_num(divide(1, self._sum_of_power(2)))

    @cached_property
    def n_present(self) -> NDArray[np.intp]:
        """The number of units that count in each rate at all."""
        return np.bincount(self.shares.indices, minlength=self.n_rates)

    @cached_property
    def step(self) -> Floats:
        """How far the unit that holds a typical part of each rate can move it."""
        return np.sqrt(self._sum_of_power(3))

    def _sum_of_power(self, power: int) -> Floats:
        """Add up, for each rate, a power of the units' shares."""
        powers = self.shares.data**power
        return np.bincount(self.shares.indices, powers, self.n_rates).astype(float)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Each unit's share of each rate."""
        return self.by_unit(self.share)


@dataclass(frozen=True)
class Rates:
    """One model's rates under a design."""

    design: Design
    decisions: NDArray[np.bool_]

    @cached_property
    def selected(self) -> Floats:
        return self.design.sum(self.design.mass * self.decisions[self.design.rows])

    @cached_property
    def values(self) -> Floats:
        """Each rate; NaN where there are no rows behind it."""
        return divide(self.selected, self.design.totals)

    @cached_property
    def errors(self) -> sparse.csr_array:
        """What each unit adds to the error of each rate, to first order."""
        design = self.design
        surprise = self.decisions[design.rows] - self.values[design.rate]
        return design.by_unit(design.share * surprise)

    def covariance(self, other: "Rates") -> Floats:
        """Return the covariance of these rates with another model's."""
        return np.asarray((self.errors.T @ other.errors).toarray())


@dataclass(frozen=True)
class Linearised:
    """Contrasts, each with the positions of its two rates and its slope in each."""

    values: Floats
    positions: NDArray[np.intp]
    slopes: Floats

    @classmethod
    def of(cls, measure: Measure, rates: Floats) -> "Linearised":
        """Return every contrast of a measure."""
        high, low = measure.pairs
        slopes = np.ones(len(high)), -np.ones(len(high))
        if measure.kind.relative:
            slopes = divide(rates[low], rates[high] ** 2), divide(-1, rates[high])
        values = measure.contrasts(rates, rates)
        return cls(values, np.column_stack([high, low]), np.column_stack(slopes))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: ArrayLike) -> "Linearised":
        """Return some of the contrasts, by a list of positions or by a mask."""
        kept = np.asarray(which)
        return Linearised(self.values[kept], self.positions[kept], self.slopes[kept])

    def with_zero(self) -> "Linearised":
        """Add a contrast that is always 0, as a measure is never less."""
        return Linearised(
            np.append(self.values, 0.0),
            np.vstack([self.positions, [0, 0]]),
            np.vstack([self.slopes, [0.0, 0.0]]),
        )

    def covariance(self, other: "Linearised", of_rates: Floats) -> Floats:
        """Return the covariance of each contrast with its like in `other`.

        A single contrast, on either side, is paired with each of the others.
        """
        terms = of_rates[self.positions[:, :, None], other.positions[:, None, :]]
        terms = terms * self.slopes[:, :, None] * other.slopes[:, None, :]
        return np.asarray(terms.sum(axis=(1, 2)))

    def variance(self, of_rates: Floats) -> Floats:
        """Return the variance of each contrast, given the covariance of the rates."""
        return self.covariance(self, of_rates).clip(0)

    def distance_error(
        self, other: "Linearised", own: tuple[Floats, Floats], shared: Floats
    ) -> Floats:
        """Return the standard error of each contrast less its like in `other`.

        `own` has the covariance of each side's rates, and `shared` that between them.
        """
        variance = self.variance(own[0]) + other.variance(own[1])
        return np.sqrt((variance - 2 * self.covariance(other, shared)).clip(0))


def is_two_way(measure: Measure) -> NDArray[np.bool_]:
    """Return, for each contrast, whether the measure also has its reverse."""
    high, low = measure.pairs
    size = max(high.max(), low.max()) + 1
    return np.isin(high * size + low, low * size + high)
