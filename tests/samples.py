"""Made-up applicants, and small real estimators that record or misbehave."""

import os
import signal
import time
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import check_random_state

from ldasearch import LDASearchCV


def applicants(n=1500, seed=0, shares=(0.6, 0.4)):
    """Return X, y and groups "a", "b", ...; the last column of X is a row number."""
    rng = np.random.RandomState(seed)
    code = rng.choice(len(shares), n, p=shares)
    X = rng.normal(size=(n, 4))
    X[:, 0] -= 0.9 * (code > 0)
    y = (X[:, 0] + X[:, 1] + 0.3 * X[:, 2] + rng.normal(0, 0.8, n) > 0).astype(int)
    X[:, 3] = np.arange(n) / 2**20
    return X, y, np.array(list("abcdefgh"), dtype=object)[code]


def row_numbers(X):
    return np.rint(np.asarray(X)[:, 3] * 2**20).astype(int)


def tree(**options):
    return DecisionTreeClassifier(**{"max_depth": 4, "max_features": 3, **options})


def make_search(estimator=None, param_distributions=None, **options):
    """Return a search that ends after ten draws or so."""
    defaults = {"gamma": 0.08, "tolerance": 0.04, "random_state": 0}
    estimator = tree() if estimator is None else estimator
    return LDASearchCV(estimator, param_distributions, **defaults | options)


def run_search(estimator=None, param_distributions=None, *, data=None, **options):
    X, y, group = applicants() if data is None else data
    search = make_search(estimator, param_distributions, **options)
    return search.fit(X, y, sensitive_features=group)


def run_draws(n, *args, **options):
    """Run exactly n draws; the caller's module ignores the ConvergenceWarning."""
    return run_search(*args, gamma=1e-9, max_iter=n, **options)


class Linear(ClassifierMixin, BaseEstimator):
    """Least squares on the first three columns: a real model, fitted in no time."""

    def __init__(self, shift=0.0, noise=0.0, random_state=None):
        self.shift = shift
        self.noise = noise
        self.random_state = random_state

    def fit(self, X, y, sample_weight=None):
        self.classes_, signs = np.unique(y, return_inverse=True)
        root = np.sqrt(np.ones(len(y)) if sample_weight is None else sample_weight)
        root = np.asarray(root)
        design = np.column_stack([np.asarray(X)[:, :3], np.ones(len(y))])
        self.coef_ = np.linalg.lstsq(design * root[:, None], (2 * signs - 1) * root)[0]
        self.coef_[:3] += check_random_state(self.random_state).normal(0, self.noise, 3)
        return self

    def decision_function(self, X):
        return np.asarray(X)[:, :3] @ self.coef_[:3] + self.coef_[3] + self.shift

    def predict(self, X):
        return self.classes_[(self.decision_function(X) > 0).astype(int)]


class Blind(Linear):
    """Ignores the first column, which carries the gap."""

    def fit(self, X, y):
        return super().fit(X * [0, 1, 1, 1], y)


class Spy(Linear):
    """Notes the rows of every fit and prediction in `Spy.log`."""

    log = None

    def fit(self, X, y, sample_weight=None):
        self.entry_ = {"fit": row_numbers(X), "weights": sample_weight, "seen": []}
        self.entry_ |= {"seed": self.random_state, "type": type(X)}
        Spy.log.append(self.entry_)
        return super().fit(X, y, sample_weight)

    def decision_function(self, X):
        self.entry_["seen"].append(row_numbers(X))
        return super().decision_function(X)


class Troubled(Linear):
    """Runs into `trouble` in `fit`; only once for all processes if given a `flag`."""

    def __init__(
        self, trouble=None, flag=None, shift=0.0, noise=0.1, random_state=None
    ):
        super().__init__(shift, noise, random_state)
        self.trouble = trouble
        self.flag = flag

    def fit(self, X, y, sample_weight=None):
        if self.trouble and self._is_due():
            match self.trouble:
                case "error":
                    raise ZeroDivisionError("the estimator's own message")
                case "memory":
                    raise MemoryError
                case "native memory":
                    raise RuntimeError("std::bad_alloc")
                case "death":
                    os.kill(os.getpid(), signal.SIGKILL)
                case "ctrl-c":
                    signal.raise_signal(signal.SIGINT)
                case "swallowed ctrl-c":
                    try:
                        signal.raise_signal(signal.SIGINT)
                    except KeyboardInterrupt:
                        X, y = X[:20], y[:20]
                case "slow":
                    time.sleep(0.15)
        return super().fit(X, y, sample_weight)

    def _is_due(self):
        if self.flag is None:
            return True
        try:
            Path(self.flag).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True


def sometimes(trouble, one_in=6):
    """Return distributions under which about one draw in six has this trouble."""
    return {"trouble": [None] * (one_in - 1) + [trouble]}
