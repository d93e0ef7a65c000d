"""Wherever a frame meets a fitted model, its columns are matched by name."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catboost import CatBoostClassifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from ldasearch import GapPenalizedClassifier, RandomFeatureMask
from tests.lightgbm_if_any import lightgbm, needs_lightgbm
from tests.samples import Linear, applicants, run_draws

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")

NAMES = ["net income", "debt", "age", "number"]
USED = ["debt", "net income"]


def table(seed=0, container=pd.DataFrame):
    X, y, group = applicants(seed=seed)
    X[:, 1] *= -3
    return container(dict(zip(NAMES, X.T, strict=True))), y, group


def in_production(model):
    X, y, _ = table(seed=1)
    return FrozenEstimator(model.fit(X[USED], y))


def boosted():
    return lightgbm(n_estimators=10, num_leaves=6, n_jobs=1)


@pytest.mark.parametrize(
    ("make", "container"),
    [
        pytest.param(boosted, pd.DataFrame, marks=needs_lightgbm),
        pytest.param(boosted, pl.DataFrame, marks=needs_lightgbm),
        pytest.param(
            lambda: make_pipeline(
                "passthrough", CalibratedClassifierCV(boosted(), cv=2)
            ),
            pd.DataFrame,
            marks=needs_lightgbm,
        ),
        (lambda: XGBClassifier(n_estimators=5, max_depth=3, n_jobs=1), pd.DataFrame),
        (
            lambda: CatBoostClassifier(
                iterations=9, thread_count=1, verbose=0, allow_writing_files=False
            ),
            pd.DataFrame,
        ),
        (LogisticRegression, pd.DataFrame),
    ],
    ids=["lightgbm", "polars", "wrapped", "xgboost", "catboost", "logistic"],
)
def test_a_frozen_baseline_gets_the_columns_that_it_was_trained_on(make, container):
    X, y, group = table(container=container)
    baseline = in_production(make())
    # Both searches make the same split, as that depends on no feature.
    own, whole = (
        run_draws(
            1,
            LogisticRegression(),
            data=(each, y, group),
            baseline=baseline,
            min_score=0.6,
        )
        for each in (X[USED], X)
    )
    assert whole.certificate_.criteria == own.certificate_.criteria
    assert whole.certificate_.audit.baseline == own.certificate_.audit.baseline
    assert whole.certificate_.criteria.baseline_score > 0.75
    assert own.baseline_estimator_ is baseline
    saved = pickle.loads(pickle.dumps(whole.baseline_estimator_))
    np.testing.assert_array_equal(saved.predict(X), baseline.predict(X[USED]))


@needs_lightgbm
@pytest.mark.parametrize("selection_rate", [None, 0.4])
def test_so_does_a_frozen_model_inside_a_wrapper(selection_rate):
    X, y, group = table()
    frozen = in_production(boosted())
    search = run_draws(
        1,
        LogisticRegression(),
        data=(X, y, group),
        baseline=FixedThresholdClassifier(frozen, threshold=0.45),
        selection_rate=selection_rate,
    )
    np.testing.assert_array_equal(
        search.baseline_estimator_.predict_proba(X), frozen.predict_proba(X[USED])
    )


@needs_lightgbm
def test_a_column_that_the_baseline_needs_is_missed_by_name():
    X, y, group = table()
    data = X[USED].rename(columns={"debt": "owed"}), y, group
    with pytest.raises(ValueError, match=r"lacks 1 of the columns.*LGBM.*'debt'"):
        run_draws(1, LogisticRegression(), data=data, baseline=in_production(boosted()))


@needs_lightgbm
@pytest.mark.parametrize("searched", [True, False], ids=["search", "penalty"])
def test_new_rows_are_matched_by_name_or_refused(searched):
    X, y, group = table()
    model = GapPenalizedClassifier(boosted(), 0.05)
    model = (
        run_draws(1, model, data=(X, y, group)) if searched else model.fit(X, y, group)
    )
    shuffled = X[NAMES[::-1]].assign(extra=1.0)
    np.testing.assert_array_equal(model.predict(shuffled), model.predict(X))
    np.testing.assert_array_equal(model.predict_proba(shuffled), model.predict_proba(X))
    with pytest.raises(ValueError, match=r"lacks 1 of the columns.*'debt'"):
        model.predict(shuffled.drop(columns="debt"))
    with pytest.raises(ValueError, match="several columns called 'debt'"):
        model.predict(pd.concat([X, X["debt"]], axis=1))


def test_a_column_that_the_model_drops_need_not_be_there():
    X, y, group = table()
    model = make_pipeline(
        make_column_transformer((StandardScaler(), USED)), LogisticRegression()
    )
    search = run_draws(1, model, data=(X, y, group), selection_rate="baseline")
    np.testing.assert_array_equal(search.predict(X[USED]), search.predict(X))


def test_a_model_that_may_pick_its_own_columns_gets_a_warning():
    X, y, group = table()
    search = run_draws(1, Linear(), data=(X, y, group))
    with pytest.warns(UserWarning, match="'number'.*only if it does not use them"):
        np.testing.assert_array_equal(search.predict(X[NAMES[:3]]), search.predict(X))


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        GapPenalizedClassifier(
            make_pipeline(StandardScaler(), LogisticRegression()), 0.1
        ),
        make_pipeline(
            RandomFeatureMask(0.5, keep=USED),
            GridSearchCV(
                make_pipeline(StandardScaler(), LogisticRegression()), {}, cv=2
            ),
        ),
    ],
    ids=["bare", "penalty", "mask and tuner"],
)
@pytest.mark.parametrize("selection_rate", [None, "baseline"])
def test_unwrap_gives_the_classifier_and_its_input(model, selection_rate):
    X, y, group = table()
    search = run_draws(1, model, data=(X, y, group), selection_rate=selection_rate)
    classifier, features = search.unwrap(X[NAMES[::-1]])
    assert type(classifier) is LogisticRegression
    np.testing.assert_array_equal(
        classifier.predict_proba(features), search.predict_proba(X)
    )


def test_columns_that_are_named_by_numbers_are_matched_too():
    X, y, group = applicants()
    search = run_draws(1, Linear(), data=(pd.DataFrame(X), y, group))
    for frame in (pd.DataFrame(X)[[3, 2, 1, 0]], pd.DataFrame(X, columns=NAMES)):
        np.testing.assert_array_equal(search.predict(frame), search.predict(X))


@pytest.mark.filterwarnings("ignore:X has feature names")
def test_a_frozen_baseline_that_knows_no_names_is_pointed_out():
    X, y, _ = table(seed=1)
    baseline = FrozenEstimator(LogisticRegression().fit(X.to_numpy(), y))
    with pytest.warns(UserWarning, match="reads the columns of X by position"):
        run_draws(1, LogisticRegression(), data=table(), baseline=baseline)
