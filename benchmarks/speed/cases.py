"""The data sets, inputs and models that are timed."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder, StandardScaler

from benchmarks.public_data import load_hmda
from ldasearch import LDASearchCV
from ldasearch.datasets import load_adult

NAMES = [
    "/".join(parts)
    for parts in itertools.product(
        ["adult", "hmda"], ["fast", "boosted"], ["array", "frame"]
    )
]


class Free(ClassifierMixin, BaseEstimator):
    """A model that costs nothing, so that all the time measured is the search's."""

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict(self, X):
        return (np.arange(len(X)) % 3 == 0).astype(int)


@dataclass(frozen=True)
class Case:
    model: Any
    X: Any
    y: np.ndarray
    group: np.ndarray
    n_timed: int = 0

    def search(self, n_draws: int = 10_000, **options: Any) -> LDASearchCV:
        """Fit a search that, unless given a gamma, makes exactly `n_draws` draws."""
        options = {"gamma": 1e-9, "max_iter": n_draws, "random_state": 0} | options
        search = LDASearchCV(self.model, **options)
        return search.fit(self.X, self.y, sensitive_features=self.group)


def load_case(name: str, folder: Path) -> Case:
    """Return White against all others, as text columns or as their scaled codes."""
    source, speed, container = name.split("/")
    data = load_adult() if source == "adult" else load_hmda(folder)
    text = list(data.data.select_dtypes("category"))
    X = data.data.astype(dict.fromkeys(text, object))
    X = X.fillna({name: "unknown" if name in text else X[name].median() for name in X})

    codes = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)
    encode = [
        make_column_transformer((codes, text), remainder="passthrough"),
        StandardScaler(),
    ]
    model = LogisticRegression()
    if speed == "boosted":
        model = LGBMClassifier(n_estimators=30, n_jobs=1, verbose=-1)
    if container == "array":
        X = np.ascontiguousarray(make_pipeline(*encode).fit_transform(X))
    else:
        model = make_pipeline(*encode, model)
    white = data.sensitive_features["race"] == "White"
    y, group = data.target.to_numpy(), np.where(white, "White", "Other")
    return Case(model, X, y, group, n_timed=60 if speed == "boosted" else 150)
