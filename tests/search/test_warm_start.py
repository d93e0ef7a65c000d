import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rv_histogram, uniform
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ldasearch import certify
from tests.samples import Linear, Spy, applicants, run_search, tree

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")


def go_on(search, data=None, **changes):
    X, y, group = applicants() if data is None else data
    search.set_params(warm_start=True, **changes)
    return search.fit(X, y, sensitive_features=group)


@pytest.mark.parametrize("rule", ["anytime", "adaptive", "population"])
@pytest.mark.parametrize("first", [{"gamma": 0.1}, {"gamma": 0.04, "max_iter": 4}])
def test_an_extended_search_makes_the_draws_of_an_unbroken_one(rule, first, data):
    whole = run_search(rule=rule, gamma=0.04)
    stopped = pickle.loads(pickle.dumps(run_search(rule=rule, **first)))
    n_first = stopped.n_iter_
    extended = go_on(stopped, gamma=0.04, max_iter=10_000)

    ours, theirs = extended.certificate_, whole.certificate_
    assert n_first < extended.n_iter_
    assert (ours.draws, ours.criteria) == (theirs.draws, theirs.criteria)
    assert (ours.bound, ours.winner) == (theirs.bound, theirs.winner)
    np.testing.assert_array_equal(extended.predict(data[0]), whole.predict(data[0]))
    np.testing.assert_array_equal(
        extended.cv_results_["bound"], whole.cv_results_["bound"]
    )
    assert ours.earlier_stops == (n_first,)
    assert "extended" in str(ours)
    assert "extended" not in str(theirs)
    assert ours.verify()


def test_only_the_incumbent_is_fitted_twice(spy_log):
    search = run_search(Spy(noise=0.1), random_state=None)
    n_before, incumbent = len(spy_log), spy_log[1 + search.best_index_]
    go_on(search, gamma=0.04)
    assert spy_log.pop(n_before)["seed"] == incumbent["seed"]
    assert len({entry["seed"] for entry in spy_log}) == len(spy_log)
    assert len(spy_log) == 1 + search.n_iter_


def test_each_look_at_the_audit_widens_its_interval():
    search = go_on(go_on(run_search(), gamma=0.05), gamma=0.03)
    audit, once = search.certificate_.audit, run_search(gamma=0.03).certificate_.audit
    assert (audit.looks, audit.alpha) == (3, pytest.approx(0.05 / 9))
    assert np.ptp(audit.disparity_interval) > np.ptp(once.disparity_interval)
    text = " ".join(str(search.certificate_).split())
    assert "3 looks, which hold together with 93.19% confidence" in text


def test_a_call_that_adds_no_draw_is_no_new_look():
    search = run_search()
    before = search.certificate_
    assert go_on(search).certificate_ == before


def test_targeted_keeps_only_its_anytime_part_under_a_new_gamma():
    search = go_on(run_search(rule="targeted", gamma=0.06), gamma=0.04)
    certificate = search.certificate_
    losses = [draw.disparity for draw in certificate.draws if draw.status == "accepted"]
    assert certificate.bound == pytest.approx(certify(losses, delta=0.005).bound)
    assert certificate.bound < 0.04 <= certify(losses[:-1], delta=0.005).bound
    assert certificate.assumptions == ()
    assert "only the rule's anytime part" in " ".join(str(certificate).split())
    assert search.n_iter_ > 2 * run_search(rule="targeted", gamma=0.04).n_iter_
    assert certificate.verify()


def test_targeted_keeps_its_power_under_a_new_budget():
    options = {"rule": "targeted", "gamma": 0.03}
    search = go_on(run_search(max_iter=3, **options), max_iter=1000)
    assert search.n_iter_ == run_search(**options).n_iter_


@pytest.mark.parametrize(
    "change",
    [
        {"delta": 0.1},
        {"rule": "iterated_log"},
        {"estimator": tree(max_depth=5)},
        {"param_distributions": {"ccp_alpha": uniform(0, 0.002)}},
        {"tolerance": 0.1},
        {"disparity": "equalized_odds"},
        {"reference_group": "a"},
        {"pos_label": 0},
        {"cv": ShuffleSplit()},
        {"subsample": 0.7},
        {"audit_size": 0.1},
        {"scoring": "f1"},
        {"random_state": 1},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_procedure_is_refused_and_nothing_is_lost(change):
    search = run_search(tree(), {"ccp_alpha": uniform(0, 0.001)})
    certificate = search.certificate_
    with pytest.raises(ValueError, match=f"differs in: {next(iter(change))}"):
        go_on(search, gamma=0.01, **change)
    assert search.certificate_ is certificate


@pytest.mark.parametrize("part", range(3))
def test_one_changed_value_in_the_data_is_refused(part, data):
    search = run_search()
    data[part][0] = [data[0][0] + 1e-12, 1 - data[1][0], None][part]
    with pytest.raises(ValueError, match="differs in: data"):
        go_on(search, data)


def test_a_column_that_became_categorical_is_refused(data):
    frame = pd.DataFrame(data[0]).round().astype(int)
    search = run_search(data=(frame, *data[1:]))
    with pytest.raises(ValueError, match="categorical columns"):
        go_on(search, (frame.astype({0: "category"}), *data[1:]))


def test_a_changed_lambda_is_refused_and_an_equal_one_is_not():
    def scaled(factor):
        return make_pipeline(
            FunctionTransformer(lambda X: factor * X), Linear(noise=0.1)
        )

    search = go_on(run_search(scaled(1)), estimator=scaled(1), gamma=0.06)
    with pytest.raises(ValueError, match="differs in: estimator"):
        go_on(search, estimator=scaled(2))


@pytest.mark.parametrize("cv", [None, ShuffleSplit(test_size=0.3)])
@pytest.mark.parametrize("changed", ["scoring", "disparity"])
def test_a_function_whose_hidden_settings_changed_is_refused(changed, cv):
    factors = {"scoring": 1.0, "disparity": 0.5}

    def scoring(model, X, y):
        return factors["scoring"] * model.score(X, y)

    def disparity(y_true, y_pred, *, sensitive_features):
        return factors["disparity"] * y_pred[sensitive_features == "a"].mean()

    search = go_on(run_search(scoring=scoring, disparity=disparity, cv=cv), gamma=0.06)
    factors[changed] *= 1.5
    with pytest.raises(ValueError, match=f"cannot go on: {changed} gave"):
        go_on(search, gamma=0.05)


def test_a_changed_histogram_is_refused_and_an_equal_one_is_not():
    def space(*heights):
        return {"shift": rv_histogram((heights, [0, 0.02, 0.04]), density=False)()}

    search = go_on(run_search(Linear(), space(1, 3)), param_distributions=space(1, 3))
    assert "rv_histogram()" in search.certificate_.procedure.param_distributions
    with pytest.raises(ValueError, match="differs in: param_distributions"):
        go_on(search, param_distributions=space(3, 1))


def test_a_swapped_frozen_baseline_is_refused():
    old, new = (
        FrozenEstimator(make_pipeline(Linear()).fit(*applicants(60, seed)[:2]))
        for seed in (1, 2)
    )
    search = go_on(run_search(baseline=old), gamma=0.06)
    with pytest.raises(ValueError, match="baseline no longer makes the decisions"):
        go_on(search, baseline=new)


def test_a_winner_that_the_user_refitted_is_not_certified_as_the_one_scored(data):
    X, y, _ = data
    search = run_search()
    decisions = search.predict(X)
    search.best_estimator_.fit(X, y)
    np.testing.assert_array_equal(go_on(search).predict(X), decisions)


def test_without_warm_start_a_second_fit_starts_afresh(data):
    search = run_search().set_params(gamma=0.04)
    search.fit(*data[:2], sensitive_features=data[2])
    assert search.certificate_ == run_search(gamma=0.04).certificate_
