"""One seed gives one result, or the certificate says why it may not."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder
from threadpoolctl import threadpool_info, threadpool_limits

from ldasearch.search._training import _seeding
from tests.samples import Linear, applicants, run_draws

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")


def encoding(encoder):
    return make_column_transformer((encoder, [0, 1]), remainder="passthrough")


@pytest.mark.filterwarnings("error::FutureWarning")
@pytest.mark.parametrize(
    "step",
    [
        encoding(TargetEncoder()),
        encoding(TargetEncoder(cv=3, target_type="continuous")),
        SelectKBest(mutual_info_classif, k=3),
    ],
    ids=["target encoder", "continuous", "mutual information"],
)
def test_a_step_with_no_seed_of_its_own_is_given_one(step):
    X, y, group = applicants(600)
    options = {
        "data": ((3 * X).round(), y, group),
        "scoring": "roc_auc",
        "min_score": 0.51,
    }
    first, second = (
        run_draws(2, make_pipeline(step, Linear()), rate_tolerance=None, **options)
        for _ in range(2)
    )
    assert first.certificate_ == second.certificate_
    assert "global" not in str(first.certificate_)
    for ours, theirs in zip(
        first.baseline_estimator_, second.baseline_estimator_, strict=True
    ):
        for name in ("scores_", "coef_"):
            np.testing.assert_array_equal(
                getattr(ours, name, 0), getattr(theirs, name, 0)
            )


def test_a_model_that_uses_the_global_generator_is_pointed_out():
    class Careless(Linear):
        def fit(self, X, y):
            return super().fit(X + np.random.normal(0, 0.1, X.shape), y)

    with pytest.warns(UserWarning, match="NumPy's global generator"):
        search = run_draws(2, Careless())
    assert "global generator" in " ".join(search.certificate_.context.warnings)


def test_from_another_thread_draws_get_one_blas_thread_or_a_warning():
    seen = set()

    class Watching(Linear):
        def fit(self, X, y):
            seen.update(pool["num_threads"] for pool in threadpool_info())
            return super().fit(X, y)

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        certificate = pool.submit(run_draws, 1, Watching()).result().certificate_
    is_told = "could not be held to one thread" in " ".join(
        certificate.context.warnings
    )
    assert is_told == (seen != {1})


@pytest.mark.filterwarnings("ignore:A constant", "ignore:.*cannot be repeated")
def test_a_baseline_that_was_saved_without_a_seed_still_goes_on(monkeypatch):
    X, y, group = applicants(600)
    X = (30 * X).round()
    baseline = make_pipeline(encoding(TargetEncoder()), Linear())
    options = {"baseline": baseline, "min_score": 0, "rate_tolerance": None}
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(_seeding, "_hides_its_seed", lambda part, params: False)
        search = run_draws(1, Linear(), data=(X, y, group), warm_start=True, **options)
    saved = search.baseline_estimator_
    search.set_params(max_iter=2).fit(X, y, sensitive_features=group)
    assert search.baseline_estimator_ is saved
