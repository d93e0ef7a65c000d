"""Simulated searches whose audit set has normal noise.

Its limits then miss exactly as often as their levels allow, so no slack in an
interval can hide a fault in a rule.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.stats import binom

from ldasearch.stopping._search_stopper import SearchStopper

# A large δ makes errors common enough to count in a few hundred searches.
DELTA = 0.2
GAMMA = 0.02


def allowed(n_searches, delta=DELTA):
    """The most errors that are within simulation error of a rate of δ."""
    return binom.ppf(0.99, n_searches, delta)


@dataclass
class Models:
    """Equally likely draws, by their measured and their true loss."""

    measured: np.ndarray
    true: np.ndarray

    @classmethod
    def rarely_perfect(cls, measured, true):
        """The worst case: the true gain is a hair above γ until a 0 is drawn."""
        n_rare = int(5_000 * GAMMA / true) + 1
        sizes = [n_rare, 5_000 - n_rare]
        return cls(np.repeat([0.0, measured], sizes), np.repeat([0.0, true], sizes))

    def true_gain(self, measured, true):
        return np.mean((self.measured < measured) * (true - self.true))


@dataclass
class Stop:
    stopper: SearchStopper
    true: float
    audited: float
    gain: float

    @property
    def is_wrong(self):
        return self.gain >= GAMMA or self.gain > self.stopper.bound


def search(rule, models, noise, rng, *, guided=None, looks=True):
    """Run to the stop. Without `looks`, the measured loss is taken for the true."""
    given, errors = [], {}

    def audited(position):
        if position not in errors:
            errors[position] = rng.normal(0, noise)
        return given[position][1] + errors[position]

    def ceiling(position, alpha):
        seen = audited(position) if looks else given[position][0]
        return min(1.0, max(0.0, seen - noise * NormalDist().inv_cdf(alpha)))

    stopper = SearchStopper(GAMMA, DELTA, rule, ceiling=ceiling, standard_error=noise)
    if guided is not None:
        given.append(guided)
        stopper.start_from(guided[0])
    while True:
        for model in rng.integers(len(models.true), size=32):
            given.append((float(models.measured[model]), float(models.true[model])))
            if stopper.update(given[-1][0]):
                best = stopper.best_index
                gain = models.true_gain(*given[best])
                return Stop(stopper, given[best][1], audited(best), gain)


def searches(rule, models, noise, n_searches, **options):
    rng = np.random.default_rng(0)
    return [search(rule, models, noise, rng, **options) for _ in range(n_searches)]
