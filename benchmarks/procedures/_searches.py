"""The procedures that run through `LDASearchCV`, each with its default rule."""

from typing import Any

import numpy as np
import pandas as pd
from fairlearn.reductions import DemographicParity, ExponentiatedGradient
from scipy.stats import loguniform, uniform
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline

from benchmarks.procedures._peers import Outcome, baseline
from benchmarks.procedures._tasks import TOLERANCE, Split, make_model
from ldasearch import GapPenalizedClassifier, LDASearchCV, RandomFeatureMask


def _search(split: Split, estimator: Any, space: Any, **options: Any) -> Outcome:
    parts = split.train, split.validation
    fold = np.repeat([-1, 0], [len(part.y) for part in parts])
    search = LDASearchCV(
        estimator,
        space,
        cv=PredefinedSplit(fold),
        audit_size=0,  # the test rows play that part
        tolerance=TOLERANCE,
        random_state=split.seed,
        selection_rate="baseline",
    ).set_params(**options)
    try:
        search.fit(
            pd.concat([part.X for part in parts]),
            np.concatenate([part.y for part in parts]),
            sensitive_features=np.concatenate([part.group for part in parts]),
        )
    except ValueError as error:
        if "was accepted before max_iter" not in str(error):
            raise
        # As for a peer with no candidate above the floor, the baseline stands.
        return baseline(split)[0], {"tried": search.max_iter, "certified": False}
    certified = search.certificate_.certified
    return search.predict, {"tried": search.n_iter_, "certified": certified}


def reseeding(split: Split) -> Outcome:
    return _search(split, make_model(), None, max_iter=30)


def mask(split: Split) -> Outcome:
    model = Pipeline([("mask", RandomFeatureMask()), ("model", make_model())])
    return _search(split, model, {"mask__rate": uniform(0, 0.5)}, max_iter=30)


def penalty(split: Split, **options: Any) -> Outcome:
    model = GapPenalizedClassifier(make_model())
    # With many groups the gap stays wide, and a certificate takes hundreds of draws.
    if len(set(split.train.group)) > 2:
        options["max_iter"] = 60
    return _search(split, model, {"penalty": loguniform(0.02, 1)}, **options)


def reductions(split: Split) -> Outcome:
    bounds = np.linspace(0, 0.08, 9)
    return _search(
        split,
        ExponentiatedGradient(make_model(), DemographicParity()),
        {"constraints": [DemographicParity(difference_bound=b) for b in bounds]},
        baseline=make_model(),
        selection_rate=None,
        max_iter=5,
    )
