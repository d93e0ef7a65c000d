"""Coverage of the paired intervals for a change in score."""

import numpy as np

from benchmarks.intervals.populations import N_ROWS, Population
from ldasearch.disparity import _score_intervals as changes


def _accuracy(cohort, chosen, baseline, alpha):
    return changes.accuracy_change(cohort, chosen > 1, baseline > 1, alpha)


def _f1(cohort, chosen, baseline, alpha):
    weights = np.ones(len(cohort)) if cohort.weights is None else cohort.weights

    def scorer(scores):
        hits, both = cohort.truth & (scores > 1), 1 * cohort.truth + (scores > 1)
        return lambda rows: (
            2 * (weights * hits)[rows].sum() / (weights * both)[rows].sum()
        )

    return changes.score_change(cohort, scorer(chosen), scorer(baseline), alpha, 0)


SCORES = {
    "accuracy": _accuracy,
    "AUC": changes.auc_change,
    "KS": changes.ks_change,
    "F1, as any scorer": _f1,
}

_RATES = [0.5, 0.5], [0.5, 0.5]
# The rows, and the noise that the chosen model adds to the baseline's scores.
CASES = {
    "2,000 rows": (Population([1000, 1000], *_RATES, favourable=0.3), 0.5),
    "30 favourable": (Population([150, 150], *_RATES, favourable=0.1), 0.8),
    "near twins": (Population([200, 200], *_RATES, favourable=0.3), 0.03),
    "weights, clusters": (Population([400, 400], *_RATES, cluster=10, weights=1), 0.8),
}


def simulate(score, case, runs, alpha):
    """Return the true change, and the intervals at ``[run, end]``."""
    (population, noise), rng = case, np.random.RandomState(2)
    cohort, _, _ = population.rows()
    luck = rng.normal(size=(2, N_ROWS))[:, np.arange(N_ROWS) // population.cluster]
    baseline = 1.5 * cohort.truth + luck[0]
    chosen = baseline + noise * luck[1]
    whole = score(cohort, chosen, baseline, alpha)
    intervals = [
        score(sample, chosen[rows], baseline[rows], alpha).interval
        for sample, rows in population.samples(cohort, runs)
    ]
    return whole.chosen - whole.baseline, np.array(intervals)
