import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline

from ldasearch import LDASearchCV, RandomFeatureMask
from tests.samples import Linear
from tests.search.test_guide import proxied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def report(X, y, group, model=None, fit=None, **options):
    """Return the features of a search whose draws all do without the proxy."""
    model = RidgeClassifier() if model is None else model
    masked = make_pipeline(RandomFeatureMask(drop=[2]), model)
    options = {"estimator": masked, "baseline": model} | options
    search = LDASearchCV(tolerance=0.1, gamma=0.9, random_state=0, **options)
    search.fit(X, y, sensitive_features=group, **fit or {})
    return search.certificate_.feature_effects


def test_it_names_the_proxy_that_the_baseline_leans_on_and_the_chosen_model_does_not():
    found = report(*proxied(8000))
    proxy, *others = found.effects
    assert (proxy.name, found.n_rows, found.n_features) == ("x2", 1600, 4)
    assert proxy.baseline.disparity < -0.05
    assert (proxy.chosen.disparity, proxy.chosen.score) == (0, 0)
    merit, noise = (next(e for e in others if e.name == x) for x in ("x0", "x3"))
    assert max(merit.baseline.score, merit.chosen.score) < -0.1
    assert abs(noise.baseline.score) < 0.01


@pytest.mark.parametrize(
    "container",
    [
        lambda X: pd.DataFrame(X, index=np.arange(len(X)) % 7),
        lambda X: pl.DataFrame(X, schema=["x0", "x1", "x2", "x3"]),
        sparse.csr_array,
        sparse.csc_matrix,
        np.ndarray.tolist,
    ],
    ids=["pandas", "polars", "csr", "csc", "lists"],
)
def test_every_kind_of_table_gives_the_same_effects(container):
    class Dense(Linear):
        def fit(self, X, y):
            return super().fit(X.toarray() if sparse.issparse(X) else X, y)

        def decision_function(self, X):
            return super().decision_function(X.toarray() if sparse.issparse(X) else X)

    X, y, group = proxied(1500)
    X[np.abs(X) < 0.3] = 0
    assert report(container(X), y, group, Dense()) == report(X, y, group, Dense())


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_of_many_features_only_the_main_ones_are_shuffled(container):
    X, y, group = proxied(3000, n_columns=100)
    found = report(container(X), y, group)
    assert (found.n_features, len(found.effects)) == (100, 16)
    assert {"x0", "x1", "x2"} <= {each.name for each in found.effects}


def test_of_many_rows_only_some_are_shuffled():
    assert report(*proxied(60_000), Linear(), audit_size=0.5).n_rows == 20_000


def test_a_model_that_refuses_shuffled_rows_loses_only_those_figures():
    class Consistent(Linear):
        def decision_function(self, X):
            if not np.array_equal(X[:, 3], X[:, 0] > 0):
                raise OSError("these columns disagree")
            return super().decision_function(X)

    X, y, group = proxied(1500)
    X[:, 3] = X[:, 0] > 0
    effects = report(X, y, group, Consistent()).effects
    assert {each.name for each in effects if each.chosen is None} == {"x0", "x3"}
    assert effects[0].baseline.disparity < 0


def test_a_baseline_that_is_only_a_column_has_no_figures():
    X, y, group = proxied(1500)
    column = {"baseline_scores": X[:, 0]}
    found = report(X, y, group, fit=column, baseline=None, selection_rate=0.5)
    assert all(each.baseline is None and each.chosen for each in found.effects)


def test_there_is_no_report_on_rows_that_have_no_columns():
    X, y, group = proxied(1000)
    texts = [f"merit{round(value + 9)}" for value in X[:, 0]]
    model = make_pipeline(CountVectorizer(), RidgeClassifier())
    assert report(texts, y, group, estimator=model, baseline=None) is None
