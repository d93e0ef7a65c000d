import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import skops.io
from catboost import CatBoostClassifier
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import parse as parse_version
from scipy import sparse
from scipy.stats import loguniform
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import cross_validate
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_array
from sklearn.utils.estimator_checks import parametrize_with_checks
from xgboost import XGBClassifier

from ldasearch import Attribute, GapPenalizedClassifier, LDASearchCV
from ldasearch.datasets import load_adult
from tests.lightgbm_if_any import lightgbm, needs_lightgbm


def applicants(n=3000, shifts=(0, 2), shares=None, seed=0):
    """One feature of pure merit, and one that mostly tells the group."""
    rng = np.random.default_rng(seed)
    group = rng.choice(len(shifts), size=n, p=shares)
    X = rng.normal(size=(n, 2))
    X[:, 1] += np.take(shifts, group)
    y = (X @ [1, 0.3] + rng.normal(size=n) > 0.5).astype(int)
    return X, y, group


def rates(selected, group):
    return np.bincount(group, selected) / np.bincount(group)


def gap(model, X, group):
    return np.ptp(rates(model.predict(X) == model.classes_[1], group))


def penalized(penalty=0.2):
    return GapPenalizedClassifier(LogisticRegression(), penalty)


class Witness(ClassifierMixin, BaseEstimator):
    """Keeps what it was asked to learn from."""

    def fit(self, X, y, sample_weight=None, note=None):
        self.classes_ = np.unique(y)
        self.y_, self.weight_, self.note_ = y, sample_weight, note
        return self


def weights(y, group, penalty, sample_weight=None):
    model = GapPenalizedClassifier(Witness(), penalty)
    return model.fit(np.zeros((len(y), 1)), y, group, sample_weight).estimator_.weight_


class WithInventedGroups(GapPenalizedClassifier):
    """scikit-learn's checks pass no groups."""

    def fit(self, X, y, sample_weight=None):
        # From the values, so that a repeated row stays in its group.
        table = check_array(X, accept_sparse="csr")
        groups = np.sin(1000 * (table @ np.arange(1, table.shape[1] + 1)) ** 2) > 0
        return super().fit(X, y, groups, sample_weight)


def faulty_checks(estimator):
    if parse_version(sklearn.__version__) >= parse_version("1.9"):
        return {}
    names = [
        f"check_sample_weight_equivalence_on_{k}_data" for k in ("dense", "sparse")
    ]
    return dict.fromkeys(names, "It gives its two fits different binary labels.")


@parametrize_with_checks(
    [penalized(0), WithInventedGroups(LogisticRegression(), 0.01)],
    expected_failed_checks=faulty_checks,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("weight", [None, np.arange(3000) % 3])
def test_no_penalty_is_the_plain_model_and_needs_no_groups(weight):
    X, y, _ = applicants()
    plain = HistGradientBoostingClassifier(max_iter=5)
    model = GapPenalizedClassifier(plain).fit(X, y, sample_weight=weight)
    assert not hasattr(plain, "classes_")
    plain.fit(X, y, sample_weight=weight)
    assert_array_equal(model.predict_proba(X), plain.predict_proba(X))


def test_a_higher_penalty_gives_a_smaller_gap_on_new_rows_at_the_same_share_selected():
    X, y, group = applicants(10_000, shares=[0.2, 0.8])
    X_new, _, group_new = applicants(50_000, shares=[0.2, 0.8], seed=1)
    models = [penalized(each).fit(X, y, group) for each in (0, 0.03, 0.1, 0.2)]
    gaps = [gap(model, X_new, group_new) for model in models]
    assert np.all(np.diff(gaps) < -0.02)
    assert gaps[-1] < gaps[0] / 3
    assert np.ptp([model.predict(X_new).mean() for model in models]) < 0.02


def test_the_penalty_is_the_price_of_gap_in_accuracy():
    X, y, group = applicants(100_000)
    penalties = [0, 0.1, 0.2]
    decisions = [penalized(each).fit(X, y, group).predict(X) for each in penalties]
    error = np.array([np.mean(each != y) for each in decisions])
    signed_gap = np.array([np.diff(rates(each, group))[0] for each in decisions])
    for position, penalty in enumerate(penalties):
        assert np.argmin(error + penalty * signed_gap) == position


def test_a_low_price_gives_the_costs_of_the_linear_reduction():
    _, y, group = applicants(shares=[0.2, 0.8])
    price = 0.005 * np.where(group == 1, 1 / group.mean(), -1 / (1 - group.mean()))
    ratio = weights(y, group, 0.005) / np.abs(2 * y - 1 - price)
    assert np.ptp(ratio[y == 0]) < 1e-4
    assert np.ptp(ratio[y == 1]) < 1e-4


def test_the_gap_falls_among_many_groups():
    population = {"shifts": (0, 1, 3, 4), "shares": [0.1, 0.2, 0.6, 0.1]}
    X, y, group = applicants(10_000, **population)
    X_new, _, group_new = applicants(50_000, seed=1, **population)
    before, after = (penalized(each).fit(X, y, group) for each in (0, 0.15))
    assert gap(after, X_new, group_new) < gap(before, X_new, group_new) / 2


def test_several_columns_mean_their_intersections():
    _, y, group = applicants(shifts=(0, 1, 2, 3))
    columns = pd.DataFrame({"race": group // 2, "sex": group % 2})
    assert_allclose(weights(y, columns, 0.2), weights(y, group, 0.2))


@pytest.mark.parametrize(
    "labels", [("no", "yes"), ("denied", "approved"), (1, 0), (-1, 1), (False, True)]
)
def test_decisions_do_not_depend_on_the_labels_or_on_which_is_favourable(labels):
    X, y, group = applicants(shifts=(0, 1, 2))
    expected = np.take(labels, penalized().fit(X, y, group).predict(X))
    model = penalized().fit(X, np.take(labels, y), group)
    assert_array_equal(model.predict(X), expected)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    sizes=st.lists(st.sampled_from([1, 2, 10, 2000]), min_size=2, max_size=6),
    penalty=st.floats(1e-6, 1e6),
    seed=st.integers(0, 100),
)
def test_no_row_gets_a_huge_weight_and_each_class_keeps_its_total(sizes, penalty, seed):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(sizes)), sizes)
    y = rng.random(len(group)) < rng.random(len(sizes))[group]
    y[:2] = [True, False]
    given_weight = rng.uniform(0.1, 10, len(y))
    weight = weights(y, group, penalty, given_weight)
    assert np.all((weight > 0) & (weight <= 5 * given_weight))
    assert_allclose(np.bincount(y, weight), np.bincount(y, given_weight))


def test_tiny_groups_do_not_take_the_penalty_from_the_large_ones():
    _, y, group = applicants(20_000, shares=[0.2, 0.8])
    splintered = group.copy()
    splintered[:20] = 2 + np.arange(20)
    assert_allclose(
        weights(y, splintered, 0.1)[20:], weights(y, group, 0.1)[20:], rtol=0.03
    )


def test_a_row_of_unknown_group_is_weighted_between_the_groups():
    _, y, group = applicants()
    named = np.array(["low", "high"], dtype=object)[group]
    named[:500] = None
    weight = pd.Series(weights(y, named, 0.2)).groupby([y, named.astype(str)]).mean()
    assert weight[1, "high"] < weight[1, "None"] < weight[1, "low"]
    assert weight[0, "high"] > weight[0, "None"] > weight[0, "low"]


def test_groups_with_equal_rates_are_left_alone():
    y, group = np.tile([1, 0, 0], 70), np.repeat([0, 1], [30, 180])
    assert_allclose(weights(y, group, 0.5, np.full(210, 0.1)), 0.1)


def test_a_weight_counts_like_repeated_rows():
    X, y, group = applicants()
    times = np.where((group == 0) & (y == 0), 3, np.arange(len(y)) % 2)
    rows = np.repeat(np.arange(len(y)), times)
    weighted = penalized().fit(X, y, group, sample_weight=times)
    repeated = penalized().fit(X[rows], y[rows], group[rows])
    assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X))


def as_text(X):
    return [f"merit{round(a + 9)} town{round(b + 9)}" for a, b in X]


@pytest.mark.parametrize(
    ("estimator", "container"),
    [
        (LogisticRegression(), sparse.csr_array),
        (make_pipeline(CountVectorizer(), LogisticRegression()), as_text),
        (make_pipeline(StandardScaler(), make_pipeline(RidgeClassifier())), np.array),
        (HistGradientBoostingClassifier(max_iter=20, max_depth=3), pl.DataFrame),
        pytest.param(
            lightgbm(n_estimators=20, max_depth=3), pd.DataFrame, marks=needs_lightgbm
        ),
        (XGBClassifier(n_estimators=20, max_depth=3), pl.DataFrame),
        (
            CatBoostClassifier(
                iterations=20, depth=3, verbose=0, allow_writing_files=False
            ),
            pd.DataFrame,
        ),
    ],
    ids=["sparse", "text", "nested", "boosting", "lightgbm", "xgboost", "catboost"],
)
def test_the_gap_falls_for_any_classifier_and_container(estimator, container):
    X, y, group = applicants()
    X = container(X)
    before = GapPenalizedClassifier(estimator).fit(X, y)
    after = GapPenalizedClassifier(estimator, 0.2).fit(X, y, group)
    assert gap(after, X, group) < 0.6 * gap(before, X, group)


def test_only_the_scores_that_the_estimator_has_are_offered():
    assert not hasattr(GapPenalizedClassifier(RidgeClassifier()), "predict_proba")
    assert not hasattr(GapPenalizedClassifier(GaussianNB()), "decision_function")


def test_routing_brings_the_groups_without_being_asked():
    X, y, group = applicants()
    model = make_pipeline(StandardScaler(), penalized())
    name = "gappenalizedclassifier__sensitive_features"
    expected = cross_validate(model, X, y, params={name: group})
    with config_context(enable_metadata_routing=True):
        routed = cross_validate(model, X, y, params={"sensitive_features": group})
    assert_array_equal(routed["test_score"], expected["test_score"])


def test_routing_brings_what_the_estimator_requests():
    X, y, group = applicants()
    weight = 1.0 + np.arange(len(y)) % 3
    with config_context(enable_metadata_routing=True):
        inner = Witness().set_fit_request(sample_weight=True, note="memo")
        model = make_pipeline(GapPenalizedClassifier(inner, 0.2))
        model.fit(X, y, sensitive_features=group, sample_weight=weight, memo="hello")
    assert model[-1].estimator_.note_ == "hello"
    assert_array_equal(model[-1].estimator_.weight_, weights(y, group, 0.2, weight))


def test_labels_and_other_parameters_reach_the_estimator_unchanged():
    X, y, group = applicants()
    model = GapPenalizedClassifier(Witness(), 5).fit(X, y, group, note="hello")
    assert model.estimator_.note_ == "hello"
    assert_array_equal(model.estimator_.y_, y)


def documented_search():
    space = {"penalty": loguniform(0.02, 1)}
    return LDASearchCV(penalized(0), space, selection_rate="baseline", random_state=0)


@needs_lightgbm
def test_the_documented_search_halves_the_gap_on_adult_for_about_a_point_of_accuracy():
    train, test = load_adult(subset="train"), load_adult(subset="test")
    model = lightgbm(n_estimators=15, learning_rate=0.4)
    search = documented_search().set_params(estimator__estimator=model, gamma=0.005)
    white = train.sensitive_features["race"] == "White"
    search.fit(train.data, train.target, sensitive_features=white)

    baseline, white = (
        search.baseline_estimator_,
        test.sensitive_features["race"] == "White",
    )
    assert gap(search, test.data, white) < gap(baseline, test.data, white) / 2
    accuracy = baseline.score(test.data, test.target)
    assert search.score(test.data, test.target) > accuracy - 0.015


def test_a_weighted_search_is_the_same_with_routing_on():
    X, y, group = applicants()
    data = {"sensitive_features": group, "sample_weight": 1 + np.arange(len(y)) % 3}
    expected = documented_search().set_params(gamma=0.05).fit(X, y, **data)
    with config_context(enable_metadata_routing=True):
        search = documented_search().set_params(gamma=0.05).fit(X, y, **data)
    assert_array_equal(search.predict_proba(X), expected.predict_proba(X))


def test_a_saved_model_decides_alike_and_holds_no_rows_or_groups():
    X, y, group = applicants()
    model = penalized().fit(X, y, np.take(["Hutterite", "Quaker"], group))
    pickled, stored = pickle.dumps(model), skops.io.dumps(model)
    assert len(pickled) < len(y)
    assert b"Quaker" not in pickled
    trusted = skops.io.get_untrusted_types(data=stored)
    assert [name.split(".")[-1] for name in trusted] == ["GapPenalizedClassifier"]
    for copy in (pickle.loads(pickled), skops.io.loads(stored, trusted=trusted)):
        assert_array_equal(copy.predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"penalty": -0.1}, {}, "penalty must be a finite number, 0 or more"),
        ({"penalty": np.nan}, {}, "penalty must be"),
        ({"penalty": np.inf}, {}, "penalty must be"),
        ({"penalty": "0.1"}, {}, "penalty must be"),
        ({"estimator": KNeighborsClassifier()}, {}, "KNeighborsClassifier does not"),
        ({}, {"sensitive_features": None}, "sensitive_features is required"),
        ({}, {"sensitive_features": list("ab")}, "has 2 rows but X has 4"),
        ({}, {"sensitive_features": ["a", "a", None, None]}, "two groups.*found 1"),
        ({}, {"sensitive_features": [None] * 4}, "two groups.*found 0"),
        ({}, {"sample_weight": [1, 1, 0, 0]}, "two groups.*found 1"),
        ({}, {"y": [0, 1, 2, 1]}, "y has 3 classes"),
        ({}, {"y": [1, 1, 1, 1]}, "y has one class"),
        ({}, {"y": [0, 1, np.nan, 1]}, "y has missing labels"),
        ({}, {"y": ["no", "yes", None, "no"]}, "y has missing labels"),
        ({}, {"y": [0, 1, 1]}, "X has 4 rows but y has 3"),
        ({}, {"sample_weight": [1, 1]}, "one value for each of the 4 rows"),
        ({}, {"sample_weight": [1, 1, 1, -1]}, "must not be negative"),
        ({}, {"sample_weight": [1, 1, 1, np.nan]}, "got nan at position 3"),
        ({}, {"sample_weight": [0, 1, 1, 1]}, "zero for every row of one class"),
        ({}, {"last__sample_weight": [1] * 4}, "Pass sample_weight instead"),
        ({"disparity": "parity"}, {}, "disparity must be None or one of"),
        ({"pos_label": "yes"}, {}, "pos_label='yes' is not in y"),
        ({"prices": {"a": 1}}, {"y": list("nyyy")}, "A price depends.*Set pos_label"),
        ({"disparity": "equal_opportunity"}, {"y": list("nyyy")}, "Set pos_label"),
        ({"prices": [1]}, {}, r"prices must map some of the groups \['a', 'b'\]"),
        ({"prices": {"c": 1}}, {}, "prices names 'c', which is not among"),
        ({"prices": {"a": np.nan}}, {}, "must be a finite number"),
        ({"prices": {"a": (1, 1)}}, {}, "under disparity='equalized_odds', a pair"),
        (
            {"attributes": [Attribute("g", reference="a")], "prices": {"g: a": 1}},
            {},
            "A reference group has none",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, arguments, message):
    good = {"X": np.eye(4), "y": [0, 1, 1, 1], "sensitive_features": list("aabb")}
    with pytest.raises(ValueError, match=message):
        penalized().set_params(**options).fit(**good | arguments)
