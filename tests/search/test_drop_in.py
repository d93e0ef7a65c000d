import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import clone, config_context
from sklearn.compose import make_column_transformer
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ldasearch import GapPenalizedClassifier, LDASearchCV
from tests.samples import Linear, Spy, make_search, row_numbers, run_search, tree


class InventsGroups(LDASearchCV):
    """scikit-learn's checks never pass groups, and have very few rows."""

    def fit(self, X, y, sample_weight=None):
        rows = X if sparse.issparse(X) else np.asarray(X)
        groups = np.arange(rows.shape[0]) % 2
        return super().fit(X, y, sensitive_features=groups, sample_weight=sample_weight)


_SPLITS = "repeated rows fall on both sides of a split, and a weighted row on one"
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": _SPLITS,
    "check_sample_weight_equivalence_on_sparse_data": _SPLITS,
}
LENIENT = {
    "gamma": 0.9,
    "min_score": 0,
    "rate_tolerance": None,
    "min_group_size": 1,
    "audit_size": 0,
    "validation_size": 0.4,
    "random_state": 0,
}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    # Unbalanced, it would select nobody on their random labels, and be rejected.
    [InventsGroups(LogisticRegression(class_weight="balanced"), **LENIENT)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture(params=[False, True], ids=["routing off", "routing on"])
def routing(request):
    with config_context(enable_metadata_routing=request.param):
        yield request.param


def test_as_the_last_step_of_a_pipeline(routing, data):
    X, y, group = data
    pipeline = make_pipeline(StandardScaler(), make_search())
    name = "sensitive_features" if routing else "ldasearchcv__sensitive_features"
    pipeline.fit(X, y, **{name: group})
    assert pipeline[-1].certificate_.certified
    assert pipeline.score(X, y) > 0.7


def test_inside_cross_validate(routing, data):
    X, y, group = data
    results = cross_validate(
        make_search(GapPenalizedClassifier(Linear()), {"penalty": [0.01, 0.05]}),
        X,
        y,
        cv=2,
        params={"sensitive_features": group},
        return_estimator=True,
        error_score="raise",
    )
    assert results["test_score"].min() > 0.7
    assert [each.certificate_.data.n_rows for each in results["estimator"]] == [750] * 2


def test_around_a_pipeline_with_text_columns(routing, data):
    X, y, group = data
    frame = pd.DataFrame({"x": X[:, 0], "grade": np.where(X[:, 1] > 0, "A", "B")})
    frame["essay"] = np.where(X[:, 2] > 0, "steady job", "new in town")
    prepare = make_column_transformer(
        (OneHotEncoder(), ["grade"]),
        (CountVectorizer(), "essay"),
        ("passthrough", ["x"]),
    )
    model = make_pipeline(prepare, LogisticRegression())
    search = run_search(model, data=(frame, y, group))
    assert search.score(frame, y) > 0.7


def test_weights_reach_the_end_of_a_pipeline_row_by_row(routing, data, spy_log):
    X, y, group = data
    weights = 1 + np.arange(len(y)) % 3
    spy = Spy().set_fit_request(sample_weight=True) if routing else Spy()
    make_search(make_pipeline("passthrough", spy)).fit(
        X, y, sensitive_features=group, sample_weight=weights
    )
    for entry in spy_log:
        np.testing.assert_array_equal(entry["weights"], weights[entry["fit"]])


def test_a_model_may_decline_weights_by_routing(data, spy_log):
    X, y, group = data
    with config_context(enable_metadata_routing=True):
        search = make_search(Spy().set_fit_request(sample_weight=False))
        search.fit(X, y, sensitive_features=group, sample_weight=1 + y)
    assert all(entry["weights"] is None for entry in spy_log)
    assert search.certificate_.data.weighted


class TakesExtras(Linear):
    def fit(self, X, y, extra=None, note=None):
        np.testing.assert_array_equal(extra, row_numbers(X))
        self.note_ = note
        return super().fit(X, y)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_other_parameters_are_sliced_and_forwarded(routing, n_jobs, data):
    X, y, group = data
    model = TakesExtras()
    if routing:
        model.set_fit_request(extra=True, note=True)
    search = make_search(model, error_score="raise", n_jobs=n_jobs)
    search.fit(X, y, sensitive_features=group, extra=np.arange(len(y)), note="hello")
    assert search.best_estimator_.note_ == "hello"


def test_unrequested_metadata_is_an_error_under_routing(data):
    X, y, group = data
    with (
        config_context(enable_metadata_routing=True),
        pytest.raises(UnsetMetadataPassedError),
    ):
        make_search(TakesExtras()).fit(X, y, sensitive_features=group, extra=y)


def test_a_scorer_gets_the_metadata_that_it_requests(data):
    X, y, group = data

    def profit(y_true, y_pred, amount):
        return np.mean(amount * (y_true == y_pred))

    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(profit).set_score_request(amount=True)
        search = make_search(scoring=scorer, tolerance=0.4)
        search.fit(X, y, sensitive_features=group, amount=np.full(len(y), 10))
    assert search.best_score_ == pytest.approx(10 * run_search().best_score_)


def test_an_inner_search_gets_the_clusters_that_it_requests(data):
    X, y, group = data
    with config_context(enable_metadata_routing=True):
        inner = GridSearchCV(Linear(), {"shift": [0.0]}, cv=GroupKFold(2))
        search = make_search(inner, gamma=0.3, error_score="raise")
        search.fit(X, y, sensitive_features=group, groups=np.arange(len(y)) // 3)
    assert search.certificate_.certified


@pytest.mark.parametrize(
    "container", [sparse.csr_array, sparse.csc_matrix, pd.DataFrame]
)
def test_features_reach_the_estimator_as_they_came(container, data):
    class Strict(LogisticRegression):
        def fit(self, X, y):
            assert type(X) is container
            return super().fit(X, y)

    X, y, group = data
    search = run_search(Strict(), data=(container(X), y, group), error_score="raise")
    assert search.certificate_.data.hash


def test_a_list_of_documents_and_missing_values_are_left_to_the_estimator(data):
    X, y, group = data
    texts = [f"first{round(a)} second{round(b)}" for a, b in X[:, :2] + 9]
    model = make_pipeline(CountVectorizer(), MultinomialNB())
    assert run_search(model, data=(texts, y, group)).score(texts, y) > 0.7
    X[::9, 2] = np.nan
    assert run_search(tree(), data=(X, y, group)).score(X, y) > 0.7


def test_clone_and_set_params(search):
    fresh = clone(search).set_params(estimator__max_depth=2, gamma=0.2)
    assert not hasattr(fresh, "certificate_")
    assert fresh.get_params()["estimator__max_depth"] == 2
    assert (search.estimator.max_depth, search.gamma) == (4, 0.04)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame])
def test_columns_in_another_order_give_the_same_decisions(container, data):
    X, y, group = data
    frame = container(dict(zip("pqrs", X.T, strict=True)))
    search = run_search(Linear(noise=0.1), data=(frame, y, group))
    assert (search.predict(frame[list("srqp")]) == search.predict(frame)).all()


@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix, sparse.csc_array])
def test_a_column_that_holds_the_groups_is_named(container, data):
    X, y, group = data
    others = [np.ones(len(y)), np.zeros(len(y)), (group == "a") * X[:, 0]]
    X = container(np.column_stack([X, 2 * (group == "b"), *others]))
    certificate = run_search(data=(X, y, group)).certificate_
    assert certificate.procedure.protected_features == ("x4",)
    assert "holds the groups: 'x4'" in str(certificate)
