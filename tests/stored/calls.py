"""Seeded calls whose results a release recorded, on models that no upgrade changes."""

import numpy as np
from scipy.stats import loguniform, uniform
from sklearn.model_selection import PredefinedSplit, ShuffleSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline

from ldasearch import GapPenalizedClassifier, RandomFeatureMask
from tests.samples import Linear, applicants, make_search

RULES = ("anytime", "iterated_log", "targeted", "adaptive", "population")
PENALTY = {
    "estimator": GapPenalizedClassifier(GaussianNB()),
    "param_distributions": {"penalty": loguniform(0.02, 0.2)},
    "selection_rate": "baseline",
}
MASK = {
    "estimator": Pipeline([("mask", RandomFeatureMask()), ("model", Linear())]),
    "param_distributions": {"mask__rate": uniform(0, 0.5)},
}
OPTIONS = {
    **{
        f"{rule}-{seed}": {"rule": rule, "random_state": seed}
        for rule in RULES
        for seed in range(3)
    },
    "penalty": PENALTY,
    "penalty-odds": PENALTY | {"disparity": "equalized_odds", "min_group_size": 10},
    "mask": MASK,
    "shuffled": {"cv": ShuffleSplit(test_size=0.3), "selection_rate": 0.4},
    "predefined": {"cv": PredefinedSplit(np.where(np.arange(1500) < 800, -1, 0))},
    "shortfall": {"disparity": "shortfall", "reference_group": "a"},
    "weighted": PENALTY,
    "clustered": {"scoring": "roc_auc"},
}
ROWS = {
    "weighted": {"sample_weight": 1 + np.arange(1500) % 7 / 3},
    "clustered": {"groups": np.arange(1500) // 3},
}


def unfitted(name, **more):
    options = {"estimator": Linear(noise=0.05), "gamma": 0.1} | OPTIONS[name]
    return make_search(**options | more)


def fit(search, name):
    X, y, group = applicants(shares=(0.5, 0.3, 0.2))
    return search.fit(X, y, sensitive_features=group, **ROWS.get(name, {}))


def figures(search):
    """Return what a seeded call promises to repeat."""
    c = search.certificate_
    return {
        "data": c.data.hash,
        "winner": search.best_index_,
        "bound": c.bound,
        "audited": c.audit.disparity,
        "statuses": "".join(draw.status[0] for draw in c.draws),
        "scores": [round(draw.score, 9) for draw in c.draws],
        "disparities": [round(draw.disparity, 9) for draw in c.draws],
    }
