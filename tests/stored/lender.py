"""The search behind the samples of format version 2: guided, guarded and audited."""

import numpy as np
from scipy.stats import loguniform

from ldasearch import GapPenalizedClassifier
from tests.people import PROXY, SEX, people
from tests.samples import Linear, make_search

X, _Y, _PEOPLE = people(1600)
ROWS = {
    "y": np.where(np.arange(1600) % 9 == 0, np.nan, _Y),
    "sensitive_features": _PEOPLE,
    "baseline_scores": X[:, 0] + X[:, 1],
}


def unfitted(**more):
    return make_search(
        GapPenalizedClassifier(Linear()),
        {"penalty": loguniform(0.02, 0.2)},
        attributes=[PROXY, SEX],
        missing_outcome="measure",
        selection_rate=0.6,
        rule="audited",
        n_guided=3,
        gamma=0.1,
        **more,
    )
