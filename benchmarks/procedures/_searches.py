"""The procedures that run through `LDASearchCV`."""

import time
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from fairlearn.reductions import DemographicParity, ExponentiatedGradient
from lightgbm import LGBMClassifier
from scipy.stats import loguniform
from sklearn.model_selection import PredefinedSplit

from benchmarks.procedures._peers import Outcome, baseline
from benchmarks.procedures._tasks import TOLERANCE, Rows, Split, make_model
from ldasearch import GapPenalizedClassifier, LDASearchCV, make_search


class UntilRandomDraws(LGBMClassifier):
    """Counts its fits, and interrupts a search at the first on `n_rows` rows."""

    n_rows: ClassVar[int] = 0
    n_fits: ClassVar[int] = 0
    stopped_at: ClassVar[float] = 0.0

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "UntilRandomDraws":
        if len(y) == self.n_rows:
            UntilRandomDraws.stopped_at = time.process_time()
            raise KeyboardInterrupt
        UntilRandomDraws.n_fits += 1
        return super().fit(X, y, sample_weight=sample_weight)


def fit_on(search: LDASearchCV, split: Split, *held_out: Rows) -> LDASearchCV:
    """Train on the split's training rows; by default, choose on its validation rows."""
    parts = split.train, *(held_out or [split.validation])
    fold = np.repeat([-1] + [0] * (len(parts) - 1), [len(part.y) for part in parts])
    search.set_params(
        cv=PredefinedSplit(fold), tolerance=TOLERANCE, random_state=split.seed
    )
    return search.fit(
        pd.concat([part.X for part in parts], ignore_index=True),
        np.concatenate([part.y for part in parts]),
        sensitive_features=pd.concat(
            [pd.DataFrame(part.group) for part in parts], ignore_index=True
        ),
    )


def guided(split: Split, *, blind: bool, **options: Any) -> Outcome:
    """Return the best guided draw, timed from the call to the first random draw.

    An interrupted search keeps its best model. The test rows stand in for the audit.
    """
    start, kind = time.process_time(), UntilRandomDraws
    search = make_search(kind(**make_model().get_params()), blind=blind, audit_size=0)
    kind.n_fits, kind.n_rows = 0, round(search.subsample * len(split.train.y))
    try:
        fit_on(search.set_params(**options), split)
    except KeyboardInterrupt:
        if kind.stopped_at < start:
            raise
    # Without the baseline's fit, but with that of the probe which screens the features.
    facts = {"tried": kind.n_fits - 1, "cpu": kind.stopped_at - start}
    if not hasattr(search, "best_estimator_"):
        return baseline(split)[0], facts | {"dropped": ()}
    return search.predict, facts | {
        "dropped": search.certificate_.winner.masked_features
    }


def certified(split: Split, test: Rows) -> dict[str, Any]:
    """Run `make_search` to its certificate, which needs the test rows for its audit.

    It divides the held-out rows afresh, so its figures are those of its own audit.
    """
    search = make_search(make_model(), blind=False, audit_size=0.5)
    certificate = fit_on(search, split, split.validation, test).certificate_
    audit = certificate.audit
    return {
        "gap": audit.disparity,
        "impact_ratio": audit.impact_ratio,
        "accuracy": audit.score,
        "lost": audit.baseline.score - audit.score,
        "selected": audit.selection_rate,
        "tried": search.n_iter_,
        "certified": certificate.certified,
    }


def _random(split: Split, estimator: Any, space: Any, **options: Any) -> Outcome:
    search = LDASearchCV(estimator, space, audit_size=0, selection_rate="baseline")
    try:
        fit_on(search.set_params(**options), split)
    except ValueError as error:
        if "was accepted before max_iter" not in str(error):
            raise
        # As for a peer with no candidate above the floor, the baseline stands.
        return baseline(split)[0], {"tried": search.max_iter, "certified": False}
    is_certified = search.certificate_.certified
    return search.predict, {"tried": search.n_iter_, "certified": is_certified}


def reseeding(split: Split) -> Outcome:
    return _random(split, make_model(), None, max_iter=30)


def random_masks(split: Split, n_fits: int) -> Outcome:
    """Draw masks as `make_search` does, on all the training rows as the guide has."""
    search = make_search(make_model(), blind=True)
    recipe = search.estimator, search.param_distributions
    return _random(split, *recipe, subsample=1.0, gamma=1e-9, max_iter=n_fits)


def random_prices(split: Split) -> Outcome:
    model = GapPenalizedClassifier(make_model())
    # With many groups the gap stays wide, and a certificate takes hundreds of draws.
    options = {"max_iter": 60} if len(set(split.train.group)) > 2 else {}
    return _random(split, model, {"penalty": loguniform(0.02, 1)}, **options)


def reductions(split: Split) -> Outcome:
    bounds = np.linspace(0, 0.08, 9)
    return _random(
        split,
        ExponentiatedGradient(make_model(), DemographicParity()),
        {"constraints": [DemographicParity(difference_bound=b) for b in bounds]},
        baseline=make_model(),
        selection_rate=None,
        max_iter=5,
    )
