"""A changed procedure must not go on as the old one, and an unchanged one must."""

import datetime
import enum
import json
import operator
import pickle
import sys
import threading
from collections import deque
from decimal import Decimal
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from tests.lightgbm_if_any import lightgbm, needs_lightgbm
from tests.samples import Linear, applicants, make_search

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")

X, Y, GROUP = applicants()

SCRIPT = """
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.preprocessing import FunctionTransformer

FACTORS = [1, 1, 1, 1]

def scale(X):
    return X * FACTORS

class Scale(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        return self

    def transform(self, X):
        return scale(X)

STEPS = {"function": FunctionTransformer(scale), "class": Scale()}
"""


@pytest.fixture
def script(monkeypatch):
    """A user's script, whose code cloudpickle copies."""
    main = ModuleType("__main__")
    exec(SCRIPT, vars(main))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "__main__", main)
        yield main


def fit(search, max_iter, **params):
    search.set_params(
        audit_size=0, gamma=1e-9, max_iter=max_iter, tolerance=0.3, rate_tolerance=None
    )
    return search.fit(X, Y, sensitive_features=GROUP, **params)


def noted(search, words):
    return [text for text in search.certificate_.context.warnings if words in text]


@pytest.mark.parametrize("kind", ["function", "class"])
def test_a_list_that_the_model_reads_may_not_change(kind, script, tmp_path):
    model = make_pipeline(script.STEPS[kind], Linear(noise=0.1))
    fit(make_search(model, checkpoint=tmp_path), 2)
    assert fit(make_search(model, checkpoint=tmp_path), 3).n_iter_ == 3
    saved = (tmp_path / "draws.log").read_bytes()
    script.FACTORS = [0, 1, 1, 1]
    with pytest.raises(ValueError, match="cannot go on"):
        fit(make_search(model, checkpoint=tmp_path), 4)
    assert (tmp_path / "draws.log").read_bytes() == saved


class Hiding(Linear):
    """Trains by a setting that is no parameter, and keeps it."""

    first_column = 1

    def __init__(self, setting=None, shift=0.0, noise=0.1, random_state=None):
        super().__init__(shift, noise, random_state)
        self.setting = setting

    def fit(self, X, y):
        super().fit(X, y).coef_[0] *= self.first_column
        return self


@pytest.mark.parametrize("role", ["estimator", "baseline", "one of the choices"])
def test_a_change_in_training_is_found_by_training_again(role, monkeypatch):
    steady = make_pipeline(Linear(noise=0.5))
    search = {
        "estimator": make_search(Hiding()),
        "baseline": make_search(steady, baseline=Hiding()),
        "one of the choices": make_search(
            steady, {"linear": [Linear(noise=0.5), Hiding(noise=0)]}
        ),
    }[role]
    fit(search.set_params(warm_start=True), 6)
    if role == "one of the choices":
        assert type(search.best_params_["linear"]) is Linear
    certificate = search.certificate_
    monkeypatch.setattr(Hiding, "first_column", 0.5)
    with pytest.raises(ValueError, match="trained again from its seed"):
        fit(search, 7)
    assert search.certificate_ is certificate


def test_an_estimator_that_cannot_be_repeated_goes_on_and_says_so(tmp_path):
    class Unseeded(Linear):
        def fit(self, X, y):
            super().fit(X, y).coef_ += np.random.default_rng().normal(0, 0.1, 4)
            return self

    first = fit(make_search(Unseeded(), checkpoint=tmp_path), 2)
    with pytest.warns(UserWarning, match="cannot be repeated"):
        second = fit(make_search(Unseeded(), checkpoint=tmp_path), 2)
    assert noted(second, "cannot be repeated")
    np.testing.assert_array_equal(second.predict(X), first.predict(X))


class Slotted:
    __slots__ = ("limit",)

    def __init__(self, limit):
        self.limit = limit


class Capper:
    def __init__(self, limit):
        self.limit = limit

    def cap(self, X):
        return np.minimum(X, self.limit)


class Grade(enum.Enum):
    LOW, HIGH = 1, 2


UNSEEN = {
    "date": lambda n: datetime.date(2020, 1, n),
    "timestamp": lambda n: pd.Timestamp(2020, 1, n),
    "decimal": Decimal,
    "path": lambda n: Path(f"table-{n}.csv"),
    "deque": lambda n: deque([n]),
    "getter": operator.itemgetter,
    "slots": Slotted,
    "method": lambda n: Capper(n).cap,
    "lookup": lambda n: {"a": n}.get,
    "scalar array": np.array,
    "generator": np.random.default_rng,
    "index": lambda n: pd.Series([0.5], index=[f"branch {n}"]),
    "enum": Grade,
}


@pytest.mark.parametrize("make", UNSEEN.values(), ids=UNSEEN)
def test_any_parameter_is_compared_by_its_value(make):
    search = fit(make_search(Hiding(make(1)), warm_start=True), 1)
    fit(search.set_params(estimator__setting=make(1)), 2)
    assert not noted(search, "could not be compared")
    with pytest.raises(ValueError, match="differs in: estimator"):
        fit(search.set_params(estimator__setting=make(2)), 3)


class Native:
    def __deepcopy__(self, memo):
        return self

    def __reduce_ex__(self, protocol):
        return threading.Lock().__reduce_ex__(protocol)


def test_a_parameter_that_cannot_be_read_is_not_taken_as_unchanged():
    search = fit(make_search(Hiding(Native()), warm_start=True), 1)
    assert not noted(search, "could not be compared")
    with pytest.warns(UserWarning, match="estimator could not be compared"):
        fit(search, 2)
    assert noted(search, "estimator could not be compared")


def test_a_history_with_only_the_first_hashes_goes_on_and_says_so(tmp_path):
    model = Hiding(datetime.date(2020, 1, 1))
    fit(make_search(model, checkpoint=tmp_path), 1)
    header = json.loads((tmp_path / "search.json").read_text())
    header["identity"]["estimator"] = header["identity"]["estimator"].split(":")[0]
    (tmp_path / "search.json").write_text(json.dumps(header))
    with pytest.warns(UserWarning, match="estimator could not be compared"):
        assert fit(make_search(model, checkpoint=tmp_path), 2).n_iter_ == 2


def test_a_generator_that_was_used_meanwhile_is_no_change():
    rng = np.random.RandomState(0)
    search = fit(make_search(Linear(noise=0.1, random_state=rng), warm_start=True), 1)
    rng.uniform()
    assert fit(search, 2).n_iter_ == 2


@needs_lightgbm
@pytest.mark.filterwarnings("ignore:The argument 'eval_set'")
def test_a_callback_is_known_by_its_settings_and_not_by_its_last_use():
    from lightgbm import early_stopping

    model = lightgbm(n_estimators=10, num_leaves=4)
    params = {
        "eval_set": [applicants(200, seed=1)[:2]],
        "callbacks": [early_stopping(2, verbose=False)],
    }
    search = fit(make_search(model, warm_start=True), 1, **params)
    model.fit(X, Y, **params)
    assert fit(search, 2, **params).n_iter_ == 2
    with pytest.raises(ValueError, match="differs in: fit parameters"):
        fit(search, 3, **params | {"callbacks": [early_stopping(3, verbose=False)]})


@pytest.mark.parametrize("kind", ["function", "class"])
def test_a_search_keeps_the_users_own_code_and_can_be_pickled(kind, script, tmp_path):
    model = make_pipeline(script.STEPS[kind], Linear(noise=0.1))
    method = script.Scale.transform
    for n_jobs in (2, 1):
        search = fit(make_search(model, n_jobs=n_jobs, checkpoint=tmp_path), 2)
        saved = pickle.loads(pickle.dumps(search))
        np.testing.assert_array_equal(saved.predict(X), search.predict(X))
        assert script.Scale.transform is method


def test_a_lambda_still_goes_through_a_checkpoint(tmp_path):
    model = make_pipeline(FunctionTransformer(lambda X: 2 * X), Linear(noise=0.1))
    first, second = (fit(make_search(model, checkpoint=tmp_path), 2) for _ in range(2))
    assert second.certificate_ == first.certificate_
