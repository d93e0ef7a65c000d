import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.stats import loguniform, uniform
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ldasearch import GapPenalizedClassifier, LDASearchCV, RandomFeatureMask
from tests.people import AGE, PROXY, RACE, SEX, people
from tests.samples import Linear, Spy, applicants, row_numbers, tree

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

PRICES = {"penalty": loguniform(0.02, 1)}


def proxied(n=4000, seed=0, n_proxies=1, n_columns=4):
    """Two columns of merit, then proxies of the group, then noise."""
    rng = np.random.RandomState(seed)
    is_behind = rng.uniform(size=n) < 0.35
    X = rng.normal(size=(n, n_columns))
    X[:, 2 : 2 + n_proxies] -= 2.5 * is_behind[:, None]
    worth = 1.5 * X[:, 0] + X[:, 1] - 1.2 * is_behind + rng.logistic(size=n)
    return X, (worth > 0).astype(int), np.where(is_behind, "b", "a")


def run(estimator, space=None, data=None, **options):
    """Run the guide, and as few random draws as will end the search."""
    X, y, group = proxied() if data is None else data
    defaults = {"n_guided": 60, "gamma": 0.9, "max_iter": 64, "random_state": 0}
    defaults["selection_rate"] = "baseline"
    search = LDASearchCV(estimator, space, **defaults | options)
    return search.fit(X, y, sensitive_features=group)


def draws(search, *, guided):
    results = pd.DataFrame(search.cv_results_)
    results["loss"] = [draw.disparity for draw in search.certificate_.draws]
    return results[results["guided"] == guided]


def best_guided(search):
    return (
        draws(search, guided=True)
        .query("status == 'accepted'")
        .sort_values("loss")
        .iloc[0]
    )


def masked(model, **options):
    return Pipeline([("mask", RandomFeatureMask(**options)), ("model", model)])


def last_fold(n_training, n_rows):
    return PredefinedSplit(np.where(np.arange(n_rows) < n_training, -1, 0))


@pytest.mark.parametrize("tolerance", [0.003, 0.03], ids=["floor binds", "gap closes"])
def test_a_few_guided_prices_do_as_well_as_a_fine_grid(tolerance):
    data = X, y, group = proxied(12_000)
    options = {"cv": last_fold(6000, 12_000), "audit_size": 0, "tolerance": tolerance}
    search = run(GapPenalizedClassifier(Linear()), PRICES, data, **options)

    criteria, gaps = search.certificate_.criteria, []
    for price in np.geomspace(0.02, 1, 40):
        model = GapPenalizedClassifier(Linear(), price)
        scores = model.fit(X[:6000], y[:6000], group[:6000]).decision_function(X[6000:])
        selected = scores > np.quantile(scores, 1 - criteria.selection_rate)
        if np.mean(selected == y[6000:]) >= criteria.floor:
            gaps.append(np.ptp(pd.Series(selected).groupby(group[6000:]).mean()))
    assert search.certificate_.n_guided <= 8
    assert best_guided(search).loss < min(gaps) + 0.01 < criteria.baseline_disparity


def test_the_guide_closes_a_gap_that_runs_against_the_labels():
    X, y, group = proxied()
    # The features favour the group that is behind in the labels.
    tilted = make_pipeline(GapPenalizedClassifier(Linear()))
    rng = np.random.RandomState(1)
    X[:, 0] += 0.8 * (group == "b")
    X[:, 2] = np.where(group == "b", 2.5, 0) * (y == 1) + rng.normal(size=len(y))
    search = run(tilted, data=(X, y, group), tolerance=0.1)
    assert search.certificate_.criteria.baseline_disparity > 0.1
    assert best_guided(search).params["gappenalizedclassifier__prices"] == {"b": -1.0}
    assert best_guided(search).loss < 0.03


@pytest.mark.parametrize("disparity", ["equal_opportunity", "equalized_odds"])
def test_the_guide_prices_error_rates_when_those_are_the_measure(disparity):
    model = GapPenalizedClassifier(Linear())
    search = run(model, PRICES, proxied(8000), disparity=disparity, tolerance=0.04)
    best = best_guided(search)
    assert best.params["disparity"] == disparity
    assert best.loss < search.certificate_.criteria.baseline_disparity / 3


def test_under_a_disparity_function_the_penalty_is_steered_as_a_number():
    def gap(y_true, y_pred, *, sensitive_features):
        return np.ptp(pd.Series(y_pred).groupby(sensitive_features).mean())

    model = GapPenalizedClassifier(Linear())
    search = run(model, PRICES, disparity=gap, tolerance=0.04)
    assert (
        best_guided(search).loss < search.certificate_.criteria.baseline_disparity / 3
    )


@pytest.mark.parametrize("race", [RACE, PROXY], ids=["labels", "probabilities"])
def test_each_comparison_that_matters_gets_a_price_and_no_group_is_pushed_down(race):
    options = {"attributes": [race, SEX, AGE], "disparity": "shortfall"}
    model = GapPenalizedClassifier(Linear())
    search = run(model, None, people(8000), tolerance=0.05, **options)
    assert (
        best_guided(search).loss < 0.8 * search.certificate_.criteria.baseline_disparity
    )
    prices = [params["prices"] for params in draws(search, guided=True)["params"]]
    assert all(price > 0 for each in prices for price in each.values())
    assert all(
        "race: black" in each and "race: asian" not in each for each in prices[:1]
    )


def test_the_best_params_of_a_guided_winner_rebuild_it_outside_the_search():
    X, y, frame = people()
    y = np.where(y == 1, "approved", "denied")
    model = masked(GapPenalizedClassifier(tree(max_features=2, min_samples_leaf=40)))
    search = run(
        model,
        {"model__estimator__max_depth": [3, 4, 5]},
        (X, y, frame),
        attributes=[PROXY, SEX],
        pos_label="approved",
        cv=last_fold(2000, 3000),
        tolerance=0.05,
        max_iter=4,
    )
    assert search.cv_results_["guided"][search.best_index_]
    rebuilt = clone(model).set_params(**search.best_params_)
    rebuilt.fit(X[:2000], y[:2000], model__sensitive_features=frame[:2000])
    assert_array_equal(rebuilt.predict_proba(X), search.predict_proba(X))


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_proxies_that_stand_in_for_each_other_are_all_dropped(container):
    X, y, group = proxied(n_proxies=4, n_columns=8)
    search = run(
        masked(RidgeClassifier()), data=(container(X), y, group), tolerance=0.04
    )
    assert {"x2", "x3", "x4", "x5"} <= set(best_guided(search).params["mask__drop"])
    assert search.certificate_.n_guided < 25


def test_five_features_that_carry_the_gap_are_found_among_three_hundred():
    data = proxied(6000, n_proxies=5, n_columns=300)
    search = run(masked(RidgeClassifier()), data=data, tolerance=0.04, max_iter=20)
    assert best_guided(search).params["mask__drop"] == ("x2", "x3", "x4", "x5", "x6")


def test_the_guide_keeps_to_the_masks_own_lists():
    model = masked(RidgeClassifier(), keep=["x2"], drop=[7])
    search = run(model, data=proxied(n_proxies=3, n_columns=8), tolerance=0.04)
    dropped = [each["mask__drop"] for each in draws(search, guided=True)["params"]]
    assert all(7 in each and "x2" not in each for each in dropped)
    assert any({"x3", "x4"} <= set(each) for each in dropped)


def test_a_column_that_cannot_be_blanked_does_not_stop_the_guide():
    def refuse_a_blank(X):
        if not X[:, 3].any():
            raise ValueError("x3 is needed")
        return X

    model = masked(
        make_pipeline(FunctionTransformer(refuse_a_blank), RidgeClassifier())
    )
    search = run(model, data=proxied(n_proxies=3, n_columns=5), tolerance=0.04)
    assert "failed" in set(draws(search, guided=True)["status"])
    assert {"x2", "x4"} <= set(best_guided(search).params["mask__drop"])


def test_other_parameters_are_steered_within_their_distributions():
    class Dimmed(Linear):
        """Learns from the proxy through noise."""

        def __init__(self, by=0.0, unused="a"):
            super().__init__()
            self.by, self.unused = by, unused

        def fit(self, X, y):
            noise = np.outer(np.sin(1e4 * X[:, 3]), [0, 0, self.by, 0])
            return super().fit(X + noise, y)

    space = {"by": uniform(0, 20), "unused": ["a", "b", None]}
    search = run(Dimmed(), space, tolerance=0.04)
    tried = pd.DataFrame(list(draws(search, guided=True)["params"]))
    assert tried["by"].between(0, 20).all()
    assert (
        best_guided(search).loss < search.certificate_.criteria.baseline_disparity / 3
    )
    assert len(tried) < 20


@pytest.mark.parametrize(
    "values", [[0.02, 0.04], uniform(0.02, 0.02)], ids=["list", "range"]
)
def test_the_penalty_stays_within_its_distribution(values):
    search = run(GapPenalizedClassifier(Linear()), {"penalty": values}, tolerance=0.1)
    tried = [params["penalty"] for params in draws(search, guided=True)["params"]]
    assert min(tried) >= 0.02
    assert max(tried) == 0.04


def test_each_kind_of_model_is_tried_and_the_best_is_steered():
    spaces = [
        {"model": [RidgeClassifier()]},
        {
            "model": [GapPenalizedClassifier(Linear())],
            "model__penalty": PRICES["penalty"],
        },
    ]
    search = run(Pipeline([("model", Linear())]), spaces, tolerance=0.04)
    first, *rest = (type(p["model"]) for p in draws(search, guided=True)["params"])
    assert (first, set(rest)) == (RidgeClassifier, {GapPenalizedClassifier})
    assert best_guided(search).loss < 0.03


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (Spy(), None),
        (Spy(), {"random_state": [1, 2, 3], "shift": [0.0]}),
        (make_pipeline(StandardScaler(), RandomFeatureMask(0.3), Spy()), None),
    ],
)
def test_with_nothing_to_steer_the_search_is_refused_before_any_fit(
    model, space, spy_log
):
    with pytest.raises(ValueError, match="n_guided needs something to steer"):
        run(model, space)
    assert not spy_log


def test_random_draws_are_the_same_with_and_without_the_guide():
    model, options = GapPenalizedClassifier(tree()), {"gamma": 1e-9, "max_iter": 16}
    alone = run(model, PRICES, n_guided=0, **options).certificate_
    guided = run(model, PRICES, **options).certificate_
    random = [draw for draw in guided.draws if not draw.guided]
    assert 0 < guided.n_guided < 12
    assert random == list(alone.draws[: len(random)])


def test_guided_draws_train_on_all_training_rows_and_never_meet_the_audit_set(spy_log):
    X, y, group = applicants(2000)
    model = masked(GapPenalizedClassifier(Spy()), keep=[3])
    options = {"cv": last_fold(1000, 2000), "audit_size": 0.5, "tolerance": 0.05}
    search = run(model, data=(X, y, group), **options)

    n_guided, winner = search.certificate_.n_guided, search.best_index_
    baseline, *fits = spy_log
    validation = set(baseline["seen"][0])
    assert len(validation) == 500
    guided = [each for each in fits if len(each["fit"]) == 1000]
    (probe,) = [each for each in fits if len(each["fit"]) == 667]
    assert len(guided) == n_guided > 1
    assert set(np.concatenate([probe["fit"], *probe["seen"]])) == set(
        row_numbers(X[:1000])
    )
    for index, each in enumerate(guided):
        assert index == winner or set(np.concatenate(each["seen"])) == validation


def both_levers():
    return masked(GapPenalizedClassifier(Linear(noise=0.02)))


def test_the_result_does_not_depend_on_n_jobs():
    options = {"gamma": 0.05, "tolerance": 0.005}
    space = {"model__penalty": loguniform(0.02, 1)}
    one, two = (run(both_levers(), space, n_jobs=n, **options) for n in (1, 2))
    assert one.certificate_.draws == two.certificate_.draws
    assert one.best_params_ == two.best_params_


@pytest.mark.parametrize("n_before", [2, 3, 5])
def test_a_search_that_is_cut_off_among_guided_draws_goes_on_the_same(
    n_before, tmp_path
):
    options = {"gamma": 0.05, "tolerance": 0.005, "min_score": 0.7}
    whole = run(both_levers(), **options)
    run(both_levers(), checkpoint=tmp_path, max_iter=n_before, **options)
    resumed = run(both_levers(), checkpoint=tmp_path, **options)
    assert resumed.certificate_.draws == whole.certificate_.draws
    assert resumed.best_params_ == whole.best_params_


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (masked(Linear()), {"mask__rate": uniform(0, 0.5)}),
        (GapPenalizedClassifier(Linear()), PRICES),
    ],
    ids=["masks", "prices"],
)
def test_on_small_samples_guided_winners_are_truly_no_worse(model, space):
    X_all, _, group_all = proxied(40_000, seed=1000)
    is_behind, changes = group_all == "b", []
    for seed in range(6):
        gaps = []
        for n_guided in (0, 60):
            options = {"gamma": 0.05, "tolerance": 0.02, "random_state": seed}
            search = run(
                model, space, proxied(3000, seed), n_guided=n_guided, **options
            )
            selected = search.predict(X_all)
            gaps.append(abs(selected[is_behind].mean() - selected[~is_behind].mean()))
        changes.append(gaps[1] - gaps[0])
    assert np.mean(changes) < 0.01
