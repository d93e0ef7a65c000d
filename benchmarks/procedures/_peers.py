"""The baseline, and other libraries tuned as a search is.

Each takes the candidate with the smallest validation gap among those that reach the
search's floor, and returns its decision function and a count of the candidates.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import optuna
import pandas as pd
from fairlearn.reductions import DemographicParity, ExponentiatedGradient, GridSearch
from oxonfair import DataDict, FairPredictor, group_metrics

from benchmarks.procedures._tasks import TOLERANCE, Split, make_model

Decide = Callable[[pd.DataFrame], Any]
Outcome = tuple[Decide, dict[str, Any]]


class _Contest:
    """Holds the best candidate so far, starting from the baseline."""

    def __init__(self, split: Split) -> None:
        self.validation = split.validation
        self.model = make_model().fit(split.train.X, split.train.y)
        self.baseline = self.validation.measure(self.model.predict(self.validation.X))
        self.floor = self.baseline["accuracy"] - TOLERANCE
        self.best: Decide = self.model.predict
        self.gap, self.tried = self.baseline["gap"], 0

    def enter(self, decide: Decide) -> bool:
        """Consider a candidate, and say whether it reaches the floor."""
        return self.consider(decide, self.validation.measure(decide(self.validation.X)))

    def consider(self, decide: Decide, measured: dict[str, float]) -> bool:
        """The same, for a candidate that has been measured on the validation rows."""
        self.tried += 1
        accepted = measured["accuracy"] >= self.floor
        if accepted and measured["gap"] < self.gap:
            self.best, self.gap = decide, measured["gap"]
        return accepted

    def outcome(self) -> Outcome:
        return self.best, {"tried": self.tried}


def baseline(split: Split) -> Outcome:
    return make_model().fit(split.train.X, split.train.y).predict, {"tried": 1}


def exponentiated_gradient(split: Split) -> Outcome:
    """Try a bound of 0, and if that misses the floor, bisect four times."""
    contest, train = _Contest(split), split.train

    def reaches_floor(bound: float) -> bool:
        parity = DemographicParity(difference_bound=bound)
        reduction = ExponentiatedGradient(make_model(), parity)
        reduction.fit(train.X, train.y, sensitive_features=train.group)
        return contest.enter(partial(reduction.predict, random_state=split.seed))

    # The bound is on a group's distance from the overall rate, which is the gap
    # times the other group's share.
    largest = pd.Series(train.group).value_counts(normalize=True).max()
    low, high = 0.0, contest.baseline["gap"] * largest
    if not reaches_floor(low):
        for _ in range(4):
            middle = (low + high) / 2
            low, high = (low, middle) if reaches_floor(middle) else (middle, high)
    return contest.outcome()


def grid_search(split: Split) -> Outcome:
    """Try 20 prices on the gap. The default grid would put only a few in range."""
    contest, train = _Contest(split), split.train
    ahead = pd.Series(train.y).groupby(train.group).mean().idxmax()
    parity = DemographicParity()
    parity.load_data(train.X, train.y, sensitive_features=train.group)
    grid = pd.DataFrame(0.0, index=parity.index, columns=range(20))
    prices = np.geomspace(0.04, 0.4, 20)
    grid.loc["+", "all", ahead] = prices / np.mean(train.group != ahead)

    reduction = GridSearch(make_model(), DemographicParity(), grid=grid)
    reduction.fit(train.X, train.y, sensitive_features=train.group)
    for predictor in reduction.predictors_:
        contest.enter(predictor.predict)
    return contest.outcome()


def oxonfair(split: Split, *, hold_share: bool = False) -> Outcome:
    """Shift the baseline's cut-off by inferred group, with both of its solvers.

    With `hold_share`, it must select the baseline's share, give or take half a point.
    """
    contest, validation = _Contest(split), split.validation
    guesser = make_model().fit(split.train.X, split.train.group)
    data = DataDict(validation.y, validation.X, validation.group)
    share = contest.baseline["selected"]
    same_share = [
        (group_metrics.pos_pred_rate, share - 0.005, ">"),
        (group_metrics.pos_pred_rate, share + 0.005, "<"),
    ]
    for use_fast in (True, "hybrid"):
        fair = FairPredictor(
            contest.model, data, inferred_groups=guesser, use_fast=use_fast
        )
        fair.fit(
            group_metrics.demographic_parity,
            group_metrics.accuracy,
            contest.floor,
            additional_constraints=same_share if hold_share else (),
        )
        contest.enter(partial(_decide, fair))
    return contest.outcome()


def _decide(fair: FairPredictor, X: pd.DataFrame) -> Any:
    return fair.predict({"data": X})


def optuna_masks(split: Split, n_fits: int) -> Outcome:
    """Let Optuna's TPE choose features, under the floor and at the baseline's share."""
    contest, train = _Contest(split), split.train
    share = contest.baseline["selected"]

    def objective(trial: optuna.Trial) -> float:
        # It starts at random, where two draws in three keep a feature.
        kept = [name for name in train.X if trial.suggest_float(name, 0, 1) > 1 / 3]
        kept = kept or list(train.X)
        model = make_model().fit(train.X[kept], train.y)
        scores = model.predict_proba(split.validation.X[kept])[:, 1]
        cutoff = np.quantile(scores, 1 - share)
        measured = split.validation.measure(scores > cutoff)
        contest.consider(
            lambda X: model.predict_proba(X[kept])[:, 1] > cutoff, measured
        )
        return measured["gap"] + 20 * max(0.0, contest.floor - measured["accuracy"])

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=split.seed, n_startup_trials=5)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=n_fits)
    return contest.outcome()
