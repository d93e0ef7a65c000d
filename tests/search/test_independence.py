"""Each thing that keeps draws independent and alike, on which the bound rests."""

import numpy as np
import pytest
from scipy.stats import uniform
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import VotingClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.random_projection import GaussianRandomProjection

from tests.samples import (
    Linear,
    Spy,
    Troubled,
    applicants,
    run_draws,
    run_search,
    sometimes,
    tree,
)

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")


def test_a_draw_does_not_depend_on_earlier_results():
    space = {"shift": uniform(-0.2, 0.4)}
    strict = run_draws(15, Linear(noise=0.15), space, tolerance=0.005).cv_results_
    lax = run_draws(15, Linear(noise=0.15), space, tolerance=0.5).cv_results_
    assert strict["status"].tolist() != lax["status"].tolist()
    assert strict["params"] == lax["params"]
    np.testing.assert_array_equal(strict["mean_test_score"], lax["mean_test_score"])


@pytest.mark.parametrize("given", [None, 7, np.random.RandomState(0)])
def test_every_draw_has_a_fresh_seed_and_fresh_rows(given, spy_log):
    run_draws(8, Spy(random_state=given))
    draws = spy_log[1:]
    assert len({entry["seed"] for entry in draws}) == 8
    assert all(type(entry["seed"]) is int for entry in draws)
    assert len({entry["fit"].tobytes() for entry in draws}) == 8


def test_every_nested_seed_and_splitter_gets_its_own_integer():
    folds = KFold(2, shuffle=True, random_state=0)
    model = make_pipeline(
        GaussianRandomProjection(4, random_state=0),
        VotingClassifier(
            [
                ("a", tree(random_state=0)),
                ("b", CalibratedClassifierCV(tree(), cv=folds)),
            ],
            voting="soft",
        ),
    )
    seeds = []
    for random_state in (0, 1):
        search = run_draws(1, model, random_state=random_state, tolerance=0.3)
        projection, vote = search.best_estimator_
        first, second = (estimator for _, estimator in vote.estimators)
        parts = projection, first, second.estimator, second.cv
        seeds += [part.random_state for part in parts]
    assert len({*seeds, 0, None}) == 10
    assert folds.random_state == 0


def test_the_baseline_keeps_a_seed_that_it_was_given():
    assert run_draws(1, tree(random_state=5)).baseline_estimator_.random_state == 5
    assert isinstance(run_draws(1, tree()).baseline_estimator_.random_state, int)


def test_a_frozen_step_is_not_reseeded(data):
    projection = GaussianRandomProjection(4, random_state=0).fit(data[0])
    run_draws(2, make_pipeline(FrozenEstimator(projection), tree()), tolerance=0.3)
    assert projection.random_state == 0


def test_lists_are_sampled_with_replacement():
    results = run_draws(40, Linear(), {"shift": [0.0, 0.01]}).cv_results_
    shifts = results["param_shift"]
    assert len(shifts) == 40
    # Without replacement, each pair of draws would hold both values.
    assert (shifts[::2] == shifts[1::2]).any()
    assert 10 < (shifts == 0).sum() < 30


def test_a_distribution_with_a_memory_is_refused():
    class Learner:
        value = 0.0

        def rvs(self, random_state):
            self.value += 0.01
            return self.value

    with pytest.raises(ValueError, match="different values for the same seed"):
        run_search(Linear(), {"shift": Learner()})


def test_results_are_taken_in_order_and_not_as_they_finish():
    args = Troubled(), sometimes("slow", 4)
    serial, parallel = (run_draws(10, *args, n_jobs=n) for n in (1, 2))
    assert "slow" in serial.cv_results_["param_trouble"][:-2]
    assert parallel.certificate_.draws == serial.certificate_.draws


def test_the_floor_is_fixed_by_the_baseline_and_not_by_the_best_draw():
    search = run_draws(20, tree(), baseline=tree(max_depth=1), rate_tolerance=None)
    criteria, results = search.certificate_.criteria, search.cv_results_
    assert criteria.floor == criteria.baseline_score - 0.04
    assert results["mean_test_score"].max() > criteria.baseline_score + 0.04
    assert set(results["status"]) == {"accepted"}


@pytest.mark.parametrize(("cv", "n_fits"), [(None, 1), (ShuffleSplit(), 6)])
def test_the_fits_that_set_the_floor_are_not_draws(cv, n_fits, spy_log):
    search = run_draws(4, Spy(), cv=cv)
    assert search.n_iter_ == 4
    assert len({entry["fit"].tobytes() for entry in spy_log}) == n_fits + 4
    assert len(spy_log) == n_fits + 4


def test_a_draw_below_the_floor_is_neither_counted_nor_kept():
    search = run_search(Linear(), {"noise": [0.0, 1.0]}, tolerance=0.02)
    results, certificate = search.cv_results_, search.certificate_
    below = results["mean_test_score"] < certificate.criteria.floor
    np.testing.assert_array_equal(results["status"] == "below_floor", below)
    assert results["mean_test_disparity"][below].min() < search.best_disparity_
    assert certificate.n_accepted == np.sum(results["status"] == "accepted")
    assert (np.diff(results["bound"])[below[1:]] == 0).all()


def test_min_score_is_the_floor():
    assert run_draws(2, min_score=0.6).certificate_.criteria.floor == 0.6


def test_a_draw_that_fails_is_rejected():
    with pytest.warns(FitFailedWarning, match="the estimator's own message"):
        search = run_draws(20, Troubled(), sometimes("error"))
    failed = search.cv_results_["param_trouble"] == "error"
    np.testing.assert_array_equal(search.cv_results_["status"] == "failed", failed)
    assert search.certificate_.families[0].n_failed == failed.sum() > 0
    assert search.certificate_.n_accepted <= 20 - failed.sum()
    assert "own message" not in search.certificate_.to_json()


@pytest.mark.parametrize("undefined", [np.nan, np.inf])
def test_a_draw_without_a_finite_score_is_rejected(undefined):
    def scoring(model, X, y):
        return undefined if getattr(model, "shift", 0) else model.score(X, y)

    with pytest.warns(FitFailedWarning, match="undefined score"):
        search = run_draws(10, Linear(), {"shift": [0, 0.01]}, scoring=scoring)
    results = search.cv_results_
    np.testing.assert_array_equal(
        results["status"] == "failed", results["param_shift"] != 0
    )
    assert search.certificate_.verify()


@pytest.mark.parametrize("selection_rate", [None, "baseline"])
def test_the_certified_model_is_the_one_that_was_scored(selection_rate, data, spy_log):
    X, y, group = data
    search = run_draws(6, Spy(noise=0.1), selection_rate=selection_rate)
    assert len(spy_log) == 1 + 6
    rows = spy_log[1 + search.best_index_]["seen"][0]
    decisions = search.predict(X[rows])
    rates = [decisions[group[rows] == name].mean() for name in "ab"]
    assert search.best_disparity_ == pytest.approx(np.ptp(rates))
    assert search.best_score_ == pytest.approx(np.mean(decisions == y[rows]))
    assert [search.predict(X[[row]])[0] for row in rows] == decisions.tolist()


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(FunctionTransformer(lambda X: X - X.mean(axis=0)), Linear()),
        DummyClassifier(strategy="stratified"),
    ],
)
@pytest.mark.filterwarnings("ignore:A constant classifier")
def test_a_model_whose_decisions_depend_on_the_batch_is_flagged(model):
    with pytest.warns(UserWarning, match="same row in another batch"):
        search = run_draws(3, model, tolerance=0.2)
    assert "depend on the other rows" in " ".join(str(search.certificate_).split())


def test_a_model_that_alters_its_input_cannot_affect_later_draws(data):
    before = data[0].copy()
    in_place, copying = (
        run_draws(5, make_pipeline(StandardScaler(copy=copy), tree()), data=data)
        for copy in (False, True)
    )
    assert in_place.certificate_.draws == copying.certificate_.draws
    assert in_place.certificate_.audit == copying.certificate_.audit
    np.testing.assert_array_equal(data[0], before)


@pytest.mark.parametrize("value", [-0.01, 1.5, np.inf])
def test_a_loss_outside_the_unit_interval_is_an_error(value):
    def disparity(y_true, y_pred, *, sensitive_features):
        return value if y_pred.mean() > 0.5 else 0.3

    with pytest.raises(ValueError, match=r"for draw \d+, .* values in \[0, 1\]"):
        run_search(Linear(), {"shift": [0.0, 0.4]}, disparity=disparity)
    with pytest.raises(ValueError, match="for the baseline"):
        run_search(Linear(shift=0.4), disparity=disparity)


def test_identical_draws_warn_and_say_what_to_randomise():
    with pytest.warns(UserWarning, match="same decisions.*set subsample below 1"):
        search = run_search(LogisticRegression(), subsample=1.0)
    assert "CERTIFIED, BUT EMPTY" in str(search.certificate_)
    assert not run_search(LogisticRegression()).certificate_.identical_decisions


def rare_outcome():
    X, _, group = applicants(3000)
    noise = np.random.RandomState(0).normal(0, 0.7, len(X))
    return X, (X[:, 0] + X[:, 1] + noise > 2.2).astype(int), group


@pytest.mark.parametrize(
    ("shift", "rate_tolerance", "status"),
    [
        (-9.0, None, "degenerate"),
        (9.0, None, "degenerate"),
        (0.35, 0.25, "degenerate"),
        (0.35, None, "accepted"),
    ],
)
def test_a_model_that_selects_almost_nobody_or_everybody_cannot_win(
    shift, rate_tolerance, status
):
    with pytest.warns(UserWarning, match="constant classifier would clear the floor"):
        search = run_draws(
            10,
            Linear(shift=0.55),
            {"shift": [0.55, shift]},
            data=rare_outcome(),
            min_score=0.0,
            rate_tolerance=rate_tolerance,
        )
    results = search.cv_results_
    odd = results["param_shift"] == shift
    assert set(results["status"][odd]) == {status}
    assert results["mean_test_disparity"][odd].max() < min(
        results["mean_test_disparity"][~odd]
    )
    assert (search.best_params_["shift"] == shift) == (status == "accepted")
    assert "floor is weak" in str(search.certificate_)


def test_the_band_is_relative_to_the_rarer_decision():
    criteria = run_draws(1, Linear(), selection_rate=0.9, tolerance=0.01).certificate_
    assert criteria.criteria.band == pytest.approx((0.875, 0.925))


def test_no_warning_about_constants_when_they_score_badly():
    options = {"data": rare_outcome(), "scoring": "roc_auc", "rate_tolerance": None}
    search = run_draws(2, Linear(shift=0.55), **options)
    assert not search.certificate_.criteria.constant_clears_floor


def test_draws_that_decide_alike_are_noticed_under_a_random_splitter(data):
    X, y, group = data
    options = {"cv": ShuffleSplit(test_size=0.3), "tolerance": 0.1}
    one_rule = (X[:, :1] > 0, y, group)
    with pytest.warns(UserWarning, match="same decisions"):
        assert run_search(data=one_rule, **options).certificate_.identical_decisions
    assert not run_search(**options).certificate_.identical_decisions
