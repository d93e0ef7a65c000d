"""The paper's six model classes."""

from typing import Self

import numpy as np
from fairlearn.reductions import DemographicParity, ErrorRate, ExponentiatedGradient
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

MODELS = ("LR", "RF", "GBT", "FL-LR", "FL-RF", "FL-GBT")


def make_classifier(model: str, seed: int) -> BaseEstimator:
    """Return the classifier of that class, without its Fairlearn reduction."""
    return {
        "LR": LogisticRegression(max_iter=2400),
        "RF": RandomForestClassifier(10, max_depth=5, random_state=seed),
        "GBT": HistGradientBoostingClassifier(max_iter=100, random_state=seed),
    }[model.removeprefix("FL-")]


def make_reduction(classifier: BaseEstimator) -> ExponentiatedGradient:
    """Wrap a classifier as the paper's FL classes do."""
    return ExponentiatedGradient(
        classifier,
        DemographicParity(difference_bound=0.2),
        # As in the authors' script. It is half of Fairlearn's default objective,
        # which leads the reduction to other models.
        objective=ErrorRate(costs={"fp": 0.5, "fn": 0.5}),
    )


def fit_and_decide(
    model: str,
    seed: int,
    X: np.ndarray,
    y: np.ndarray,
    group: np.ndarray,
    train: np.ndarray,
) -> np.ndarray:
    """Fit on the rows `train` and return a 0/1 decision for every row of `X`."""
    classifier = make_classifier(model, seed)
    if not model.startswith("FL-"):
        return classifier.fit(X[train], y[train]).predict(X)
    reduction = make_reduction(_FitOnce(classifier, fits={}))
    reduction.fit(X[train], y[train], sensitive_features=group[train])
    # One lot for each person, so that every set of rows sees the same decisions.
    return reduction.predict(X, random_state=seed)


class _FitOnce:
    """A seeded classifier that never repeats a fit on one set of training rows.

    Most of the fits that `ExponentiatedGradient` asks for have labels and weights
    that it has asked for before. Reusing them changes no decision.
    """

    def __init__(self, classifier: BaseEstimator, fits: dict) -> None:
        self._classifier = classifier
        self._fits = fits

    def __sklearn_clone__(self) -> "_FitOnce":
        return _FitOnce(self._classifier, self._fits)

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray) -> Self:
        key = np.asarray(y).tobytes(), np.asarray(sample_weight).tobytes()
        if key not in self._fits:
            fitted = clone(self._classifier).fit(X, y, sample_weight=sample_weight)
            self._fits[key] = fitted, fitted.predict(X)
        self._fitted, self._training_decisions = self._fits[key]
        self._X = X
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self._training_decisions if X is self._X else self._fitted.predict(X)
