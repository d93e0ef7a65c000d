import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from fairlearn.postprocessing import ThresholdOptimizer
from fairlearn.reductions import (
    DemographicParity,
    ExponentiatedGradient,
    GridSearch,
    TruePositiveRateParity,
)
from scipy import sparse
from scipy.stats import uniform
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from ldasearch.models._hashing import uniform_by_row
from ldasearch.models._reduction import ReductionClassifier
from tests.samples import Linear, applicants, make_search, run_draws

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")

LOOSE = {"min_score": 0.55, "rate_tolerance": None, "error_score": "raise"}


def gradient(model=None, bound=0.04, constraint=DemographicParity):
    model = Linear() if model is None else model
    return ExponentiatedGradient(model, constraint(difference_bound=bound), max_iter=3)


def grid(model=None):
    model = Linear() if model is None else model
    return GridSearch(
        model, DemographicParity(), grid_size=3, grid_limit=0.8, constraint_weight=0.9
    )


@pytest.fixture(scope="module")
def lottery():
    search = run_draws(2, gradient(), **LOOSE)
    assert search.certificate_.winner.decides_by_lot
    return search


@pytest.mark.parametrize("reduction", [gradient, grid])
@pytest.mark.parametrize(
    ("arrange", "routing"),
    [
        (lambda reduction: reduction(), False),
        (lambda reduction: reduction(make_pipeline(StandardScaler(), Linear())), False),
        (lambda reduction: reduction(make_pipeline(StandardScaler(), Linear())), True),
        (lambda reduction: make_pipeline(StandardScaler(), reduction()), False),
        (lambda reduction: make_pipeline(StandardScaler(), reduction()), True),
    ],
)
def test_a_reduction_narrows_the_gap_wherever_it_stands(
    reduction, arrange, routing, data
):
    X, y, group = data
    labels = np.where(y, "approved", "denied")
    with config_context(enable_metadata_routing=routing):
        search = run_draws(
            1,
            arrange(reduction),
            data=(X, labels, group),
            pos_label="approved",
            baseline=Linear(),
            **LOOSE,
        )
    certificate = search.certificate_
    assert certificate.disparity < 0.8 * certificate.criteria.baseline_disparity
    assert certificate.procedure.trained_on_groups
    assert not certificate.winner.depends_on_batch
    assert search.score(X, labels) > 0.65


def test_the_favourable_label_is_the_reductions_one(data):
    X, y, group = data
    model = gradient(constraint=TruePositiveRateParity, bound=0.02)
    options = {"disparity": "equal_opportunity", "baseline": Linear(), **LOOSE}
    plain = run_draws(1, model, **options)
    flipped = run_draws(1, model, data=(X, 1 - y, group), pos_label=0, **options)
    assert flipped.certificate_.draws == plain.certificate_.draws
    np.testing.assert_array_equal(flipped.predict(X), 1 - plain.predict(X))


def test_decisions_do_not_depend_on_batch_order_container_or_pickling(lottery):
    X = applicants(300, seed=1)[0]
    decisions = lottery.predict(X)
    assert [lottery.predict(row[None])[0] for row in X] == decisions.tolist()
    np.testing.assert_array_equal(lottery.predict(X[::-1]), decisions[::-1])
    for container in (pd.DataFrame, pl.DataFrame, np.ndarray.tolist):
        np.testing.assert_array_equal(lottery.predict(container(X)), decisions)
    reloaded = pickle.loads(pickle.dumps(lottery))
    np.testing.assert_array_equal(reloaded.predict(X), decisions)
    assert "by lot" in str(lottery.certificate_)


def test_rows_are_selected_with_the_chances_that_fairlearn_gives(data):
    X, y, group = data
    theirs = gradient().fit(X, y, sensitive_features=group)
    ours = ReductionClassifier(gradient()).fit(X, y, sensitive_features=group)
    rows = applicants(40_000, seed=2)[0]
    chance = sum(
        w * theirs.predictors_[i].predict(rows) for i, w in theirs.weights_.items()
    )
    decisions, levels = ours.predict(rows), np.unique(chance.round(9))
    assert len(levels) > 2
    for level in levels:
        chosen = decisions[chance.round(9) == level]
        error = np.sqrt(level * (1 - level) / len(chosen))
        assert abs(chosen.mean() - level) <= 4 * error


def test_a_rows_lot_follows_its_values_and_not_their_types():
    table = {"n": [1, 0, 7], "flag": [True, False, True], "town": ["x", None, "y"]}
    frame = pd.DataFrame(table)
    lots = uniform_by_row(frame, 5)
    # Saved models decide by these numbers, so they may never change.
    np.testing.assert_allclose(lots, [0.9273562961, 0.0759451199, 0.0114393858])
    for same in (
        frame.astype({"n": float, "flag": "Int8", "town": "category"}),
        frame.to_numpy(),
        pl.DataFrame(table),
        [[1.0, 1, "x"], [-0.0, 0, np.nan], [7, True, "y"]],
    ):
        np.testing.assert_array_equal(uniform_by_row(same, 5), lots)
    reordered = frame[["town", "n", "flag"]].assign(extra=1)
    np.testing.assert_array_equal(uniform_by_row(reordered, 5, list(table)), lots)
    assert not np.isin(uniform_by_row(frame, 6), lots).any()

    numbers = np.array([[0, 1], [1, 0], [0, 0]])
    dense = uniform_by_row(numbers, 5)
    np.testing.assert_array_equal(uniform_by_row(sparse.csc_array(numbers), 5), dense)
    assert len(set(dense)) == 3


def test_sparse_and_text_data_and_unknown_groups_reach_a_reduction(data):
    X, y, group = data
    group[::7] = None
    frame = pd.DataFrame(
        {"a": X[:, 0].round().astype(str), "b": X[:, 1].round().astype(str)}
    )
    encode = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["a", "b"]), sparse_threshold=1
    )
    for model in (
        make_pipeline(encode, gradient(LogisticRegression())),
        gradient(make_pipeline(encode, LogisticRegression())),
    ):
        search = run_draws(1, model, data=(frame, y, group), **LOOSE)
        assert search.score(frame, y) > 0.6


def test_reductions_mix_with_plain_models_and_take_sampled_options():
    bounds = [DemographicParity(difference_bound=each) for each in (0.05, 0.2)]
    space = [
        {"model": [Linear()]},
        {"model": [gradient()], "model__constraints": bounds, "model__eps": [0.02]},
        {"model": [grid()], "model__estimator__noise": [0.01]},
    ]
    serial, parallel = (
        run_draws(7, Pipeline([("model", Linear())]), space, n_jobs=n, **LOOSE)
        for n in (1, 2)
    )
    assert parallel.certificate_ == serial.certificate_
    assert [family.name for family in serial.certificate_.families] == [
        "ExponentiatedGradient(Linear)",
        "GridSearch(Linear)",
        "Linear",
    ]
    assert space[1]["model"][0].nu is None


@pytest.mark.parametrize("limits", [uniform(0.5, 1), [1, 2]])
def test_sampled_options_take_full_effect_in_grid_search(limits):
    space = {"grid_limit": limits, "constraint_weight": uniform(0.2, 0.5)}
    search = run_draws(1, grid(), space, **LOOSE)
    reduction, sampled = search.best_estimator_.reduction, search.best_params_
    assert reduction.grid_limit == sampled["grid_limit"]
    assert reduction.objective_weight == 1 - sampled["constraint_weight"]


@pytest.mark.parametrize("pos_label", [0, 1])
def test_grid_search_has_scores_for_auc_and_a_cutoff(pos_label, data):
    X, y, _ = data
    options = {"scoring": "roc_auc", "selection_rate": 0.3, "pos_label": pos_label}
    search = run_draws(1, grid(LogisticRegression()), **options, **LOOSE)
    assert roc_auc_score(y, search.predict_proba(X)[:, 1]) > 0.7
    assert np.mean(search.predict(X) == pos_label) == pytest.approx(0.3, abs=0.06)


def holds_rows(saved, X):
    return any(value.tobytes() in saved for value in X[:, :3].ravel())


@pytest.mark.parametrize("reduction", [gradient, grid])
def test_nothing_that_is_saved_holds_a_training_row(reduction, tmp_path):
    X, y, group = data = applicants(700)
    fitted = reduction().fit(X, y, sensitive_features=group)
    assert holds_rows(pickle.dumps(fitted), X)

    for estimator, baseline in [(reduction(), None), (fitted, FrozenEstimator(fitted))]:
        folder = tmp_path / str(baseline is None)
        search = run_draws(
            2, estimator, data=data, baseline=baseline, checkpoint=folder, **LOOSE
        )
        saved = pickle.dumps(search)
        assert not holds_rows(saved, X)
        # Too small for a label or a group per row, however they were coded.
        assert len(pickle.dumps(search.best_estimator_)) < 3000
        assert not any(holds_rows(path.read_bytes(), X) for path in folder.iterdir())
        np.testing.assert_array_equal(pickle.loads(saved).predict(X), search.predict(X))
        baseline = search.baseline_estimator_
        np.testing.assert_array_equal(baseline.predict(X), baseline.predict(X))
    assert fitted.constraints_ is not None


@pytest.mark.parametrize(
    ("estimator", "options", "weights", "message"),
    [
        (ThresholdOptimizer(estimator=Linear()), {}, None, "when it decides"),
        (gradient(), {"selection_rate": "baseline"}, None, "has no predict_proba"),
        (gradient(), {}, np.ones(1500), "cannot be trained with it"),
        (gradient(KNeighborsClassifier()), {}, None, "takes no sample_weight"),
        (CalibratedClassifierCV(grid()), {}, None, "inside another estimator"),
    ],
)
def test_what_cannot_work_is_refused(estimator, options, weights, message, data):
    X, y, group = data
    with pytest.raises(ValueError, match=message):
        make_search(estimator, **options).fit(
            X, y, sensitive_features=group, sample_weight=weights
        )
