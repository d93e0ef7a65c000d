"""What a table needs to know of some decisions, beyond the counts of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._evidence import Evidence, gather_selection
from ldasearch.disparity._groups import Partition
from ldasearch.disparity._probabilities import NOISE

Figures = tuple[float | None, ...]


@dataclass(frozen=True)
class Estimates:
    """Figures by group for one set of decisions. Its fields are a stored format.

    Attributes
    ----------
    tally, evidence
        The `Cohort.tally`, and how well its selection rates are known. Both are None
        for a plain sample of labels, where they follow from the counts.
    linear_rates : tuple
        For groups given as probabilities; empty if there are none.
    standard_scores : tuple
        Each group's mean score, in standard deviations from that of all rows; empty
        if there are no scores.
    """

    tally: tuple[tuple[tuple[float, float], ...], ...] | None = None
    evidence: Evidence | None = None
    linear_rates: Figures = ()
    standard_scores: Figures = ()

    def tally_or(self, counts: NDArray[Any]) -> NDArray[np.float64]:
        """Return the tally, given the `Cohort.count` of the same decisions."""
        return np.array(counts if self.tally is None else self.tally, dtype=float)

    def evidence_or(self, counts: NDArray[Any]) -> Evidence:
        """Return the evidence, given the `Cohort.count` of the same decisions."""
        by_decision = counts.sum(axis=1)
        return self.evidence or Evidence.of_counts(
            by_decision[:, 1], by_decision.sum(1)
        )


def estimate(
    cohort: Cohort,
    decisions: NDArray[np.bool_],
    scores: NDArray[np.float64] | None,
    *,
    by_outcome: bool = False,
) -> Estimates:
    """Summarise some decisions, and the scores behind them if there are any."""
    tally = evidence = None
    if not cohort.is_simple:
        cells = cohort.tally(decisions)
        tally = as_tuples(cells if by_outcome else cells.sum(axis=1, keepdims=True))
        evidence = gather_selection(cohort, decisions)
    linear = np.full(len(cohort.groups.labels), np.nan)
    estimated = [each for each in cohort.groups.partitions if each.has_probabilities]
    for partition in estimated:
        linear[list(partition.groups)] = _linear_rates(cohort, partition, decisions)
    standard = () if scores is None else _standard_scores(cohort, scores)
    return Estimates(
        tally,
        evidence,
        linear_rates=tuple(map(defined, linear)) if estimated else (),
        standard_scores=tuple(map(defined, standard)),
    )


def defined(value: Any) -> float | None:
    """Return a number as it is recorded: None if it is undefined."""
    return float(value) if np.isfinite(value) else None


def as_tuples(array: NDArray[Any]) -> Any:
    """Return an array as it is recorded: nested tuples of Python's own numbers."""
    return tuple(map(as_tuples, array) if array.ndim > 1 else array.tolist())


def _linear_rates(
    cohort: Cohort, partition: Partition, decisions: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Regress the decisions on the probabilities, and on what those leave of 1."""
    known = cohort.groups.known_in(partition)
    chances = cohort.groups.of(partition)[known].toarray()
    rest = 1 - chances.sum(axis=1)
    design = np.column_stack([chances, np.where(abs(rest) > NOISE, rest, 0)])
    weighted = (
        design if cohort.weights is None else design * cohort.weights[known, None]
    )
    moments = weighted.T @ design
    # Scaled, so that a rare group is not mistaken for one that cannot be estimated.
    scale = np.nan_to_num(divide(1, np.sqrt(moments.diagonal())))
    moments *= np.outer(scale, scale)
    inverse = np.linalg.pinv(moments, rcond=1e-10, hermitian=True)
    rates = scale * (inverse @ (scale * (weighted.T @ decisions[known])))
    # Groups whose probabilities always move together cannot be told apart.
    is_determined = np.isclose((inverse @ moments).diagonal(), 1, atol=1e-4)
    return np.where(is_determined, rates, np.nan)[:-1]


def _standard_scores(
    cohort: Cohort, scores: NDArray[np.float64]
) -> NDArray[np.float64]:
    weights = np.ones(len(cohort)) if cohort.weights is None else cohort.weights
    counted = scores[weights > 0]
    if not (len(counted) and np.isfinite(scores).all() and np.ptp(counted) > 0):
        return np.full(len(cohort.groups.labels), np.nan)
    centred = scores - np.average(scores, weights=weights)
    deviation = np.sqrt(np.cov(centred, aweights=weights, ddof=1))
    members = cohort.groups.membership.T
    return divide(members @ (weights * centred), members @ weights * deviation)
