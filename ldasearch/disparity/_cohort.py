"""What is known about a set of rows besides their features."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldasearch.disparity._groups import Groups


def divide(numerator: ArrayLike, denominator: ArrayLike) -> NDArray[np.float64]:
    """Divide, with NaN where there is nothing to divide by."""
    denominator = np.asarray(denominator, dtype=float)
    return np.asarray(numerator) / np.where(denominator > 0, denominator, np.nan)


@dataclass(frozen=True)
class Cohort:
    """The outcome, group, weight and cluster of each row.

    Here and in every array of decisions, True is the favourable outcome.
    """

    truth: NDArray[np.bool_]
    groups: Groups
    weights: NDArray[np.float64] | None = None
    clusters: NDArray[np.intp] | None = None

    def __len__(self) -> int:
        return len(self.truth)

    @property
    def is_simple(self) -> bool:
        """Whether the rows are a plain sample, so that exact intervals apply."""
        return self.weights is None and self.clusters is None

    def take(self, rows: NDArray[Any]) -> "Cohort":
        """Return the cohort of some of the rows."""
        return Cohort(
            self.truth[rows],
            replace(self.groups, codes=self.groups.codes[rows]),
            None if self.weights is None else self.weights[rows],
            None if self.clusters is None else self.clusters[rows],
        )

    def share(self, condition: NDArray[np.bool_]) -> float:
        """Return the weighted share of all rows that meet a condition."""
        return float(np.average(condition, weights=self.weights))

    def tally(self, decisions: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the weight of the rows at ``[group, truth, decision]``."""
        return self._bincount(decisions, self.weights)

    def count(self, decisions: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Return the number of rows with any weight at ``[group, truth, decision]``."""
        present = None if self.weights is None else self.weights > 0
        return self._bincount(decisions, present).astype(np.int64)

    def selection_rates(self, decisions: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the weighted share selected in each group; NaN for an empty one."""
        by_decision = self.tally(decisions).sum(axis=1)
        return divide(by_decision[:, 1], by_decision.sum(axis=1))

    def _bincount(
        self, decisions: NDArray[np.bool_], weights: NDArray[Any] | None
    ) -> NDArray[np.float64]:
        # Unknown groups, coded -1, fall into the first four cells, which are dropped.
        cells = 4 * (self.groups.codes + 1) + 2 * self.truth + decisions
        totals = np.bincount(cells, weights, minlength=4 * len(self.groups.names) + 4)
        return totals[4:].reshape(-1, 2, 2).astype(float)
