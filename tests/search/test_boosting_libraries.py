import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catboost import CatBoostClassifier
from scipy.stats import loguniform
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from xgboost import XGBClassifier

from ldasearch import GapPenalizedClassifier
from tests.lightgbm_if_any import lightgbm, needs_lightgbm
from tests.samples import run_draws

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")

MODELS = {
    "lightgbm": lambda **kw: lightgbm(n_estimators=15, colsample_bytree=0.6, **kw),
    "xgboost": lambda **kw: XGBClassifier(n_estimators=8, subsample=0.6, **kw),
    "catboost": lambda **kw: CatBoostClassifier(iterations=12, verbose=0, **kw),
}


def with_lightgbm(*values):
    return pytest.param("lightgbm", *values, marks=needs_lightgbm)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("library", [with_lightgbm(), "xgboost", "catboost"])
def test_the_wide_procedure_on_each_library_and_frame(library, container, data):
    X, y, group = data
    frame = container(dict(zip("pqrs", X.T, strict=True)))
    table = container({"y": y, "group": group.tolist()})
    search = run_draws(
        3,
        GapPenalizedClassifier(MODELS[library]()),
        {"penalty": loguniform(0.02, 0.2)},
        data=(frame, table["y"], table["group"]),
        selection_rate="baseline",
        scoring="roc_auc",
        tolerance=0.1,
        error_score="raise",
    )
    assert search.feature_names_in_.tolist() == list("pqrs")
    assert not search.certificate_.winner.depends_on_batch
    assert pickle.loads(pickle.dumps(search)).score(frame, y) > 0.8


@pytest.mark.parametrize(
    ("library", "seed"),
    [
        with_lightgbm({}),
        with_lightgbm({"seed": 1}),
        with_lightgbm({"feature_fraction_seed": 1}),
        ("xgboost", {}),
        ("xgboost", {"seed": 1}),
        ("catboost", {}),
        ("catboost", {"random_seed": 1}),
        ("catboost", {"random_state": 1}),
    ],
)
def test_each_librarys_seed_is_found_under_any_name(library, seed):
    options = {"subsample": 1.0, "scoring": "neg_log_loss", "tolerance": 0.3}
    search = run_draws(3, MODELS[library](**seed), **options)
    assert len(set(search.cv_results_["mean_test_score"])) == 3


@pytest.mark.parametrize(
    ("library", "threads"),
    [with_lightgbm("n_jobs"), ("xgboost", "n_jobs"), ("catboost", "thread_count")],
)
def test_each_library_takes_one_core_and_decides_alike_in_workers(
    library, threads, data, tmp_path, monkeypatch
):
    options = {"selection_rate": 0.4, "scoring": "roc_auc"}
    parallel = run_draws(3, MODELS[library](), n_jobs=2, **options)
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        serial = run_draws(3, MODELS[library](), **options)
    assert parallel.certificate_ == serial.certificate_
    np.testing.assert_array_equal(parallel.predict(data[0]), serial.predict(data[0]))
    assert serial.best_estimator_.estimator.estimator.get_params()[threads] == 1
    assert library in serial.certificate_.versions
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True]])
def test_catboost_with_text_columns_and_other_labels(labels, data):
    X, y, group = data
    frame = pd.DataFrame({"x": X[:, 0], "grade": np.where(X[:, 1] > 0, "A", "B")})
    y = np.array(labels)[y]
    model = MODELS["catboost"](cat_features=("grade",))
    search = run_draws(2, model, data=(frame, y, group), error_score="raise")
    assert search.score(frame, y) > 0.7


@pytest.mark.parametrize(
    ("wrap", "options"),
    [
        (lambda model: model, {"class_weights": {0: 1.0, 1: 1.2}}),
        (GapPenalizedClassifier, {"class_weights": {0: 1.0, 1: 1.2}}),
        (lambda model: make_pipeline(FixedThresholdClassifier(model)), {}),
    ],
    ids=["bare", "penalty", "threshold"],
)
def test_catboost_with_lists_and_dicts_that_clone_refuses(wrap, options, data):
    X, y, group = data
    frame = pd.DataFrame({"x": X[:, 0], "grade": np.where(X[:, 1] > 0, "A", "B")})
    model = MODELS["catboost"](cat_features=["grade"], **options)
    search = run_draws(1, wrap(model), data=(frame, y, group), error_score="raise")
    assert search.score(frame, y) > 0.7
    assert model.get_params()["cat_features"] == ["grade"]
    assert not model.is_fitted()
