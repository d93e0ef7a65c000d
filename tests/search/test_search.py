import gc
import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy.stats import randint, uniform
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import Pipeline
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_info

from ldasearch import Stopper
from tests.samples import (
    Linear,
    Troubled,
    applicants,
    make_search,
    run_draws,
    run_search,
    sometimes,
    tree,
)

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")


def test_the_winner_is_the_accepted_draw_with_the_smallest_gap(search):
    results = pd.DataFrame(search.cv_results_)
    accepted = results[results["status"] == "accepted"]
    assert 0 < len(accepted) < len(results) == search.n_iter_
    assert search.best_index_ == accepted["mean_test_disparity"].idxmin()
    best = results.loc[search.best_index_]
    assert best["rank_test_disparity"] == 1
    assert best["mean_test_score"] == search.best_score_
    assert best["mean_test_disparity"] == search.best_disparity_
    assert search.best_disparity_ == pytest.approx(
        abs(best["selection_rate_a"] - best["selection_rate_b"])
    )
    rejected = results.drop(accepted.index)
    assert (rejected["rank_test_disparity"] == len(accepted) + 1).all()


def test_the_search_stops_where_a_stopper_does(search):
    results, stopper, done = search.cv_results_, Stopper(gamma=search.gamma), []
    for row, status in enumerate(results["status"]):
        if status == "accepted":
            done.append(stopper.update(results["mean_test_disparity"][row]))
            assert results["incumbent_disparity"][row] == stopper.best_loss
        assert results["bound"][row] == stopper.bound
    assert done == [False] * (len(done) - 1) + [True]
    assert results["status"][-1] == "accepted"
    assert search.certificate_.certified
    assert search.certificate_.bound == stopper.bound < search.gamma


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("cv", [None, ShuffleSplit(test_size=0.3)])
def test_the_result_is_the_same_for_every_n_jobs(backend, cv, data):
    space = {"max_depth": randint(2, 7)}
    serial = run_search(tree(), space, cv=cv, gamma=0.04)
    with parallel_config(backend=backend):
        parallel = run_search(tree(), space, cv=cv, gamma=0.04, n_jobs=2)
    assert parallel.certificate_ == serial.certificate_
    assert parallel.cv_results_["params"] == serial.cv_results_["params"]
    np.testing.assert_array_equal(parallel.predict(data[0]), serial.predict(data[0]))


def test_models_that_use_threads_are_the_same_for_every_n_jobs(data):
    model = HistGradientBoostingClassifier(max_iter=8)
    serial, parallel = (run_draws(3, model, n_jobs=n) for n in (1, 2))
    np.testing.assert_array_equal(
        serial.predict_proba(data[0]), parallel.predict_proba(data[0])
    )


def test_every_fit_runs_on_one_thread_and_the_limit_is_lifted_after():
    class Counting(Linear):
        def fit(self, X, y):
            seen.update(pool["num_threads"] for pool in threadpool_info())
            return super().fit(X, y)

    seen, before = set(), threadpool_info()
    run_draws(2, Counting())
    assert seen == {1}
    assert threadpool_info() == before


def test_the_pool_is_still_warm_after_a_stop():
    psutil = pytest.importorskip("psutil")
    run_search(n_jobs=2)
    workers = {child.pid for child in psutil.Process().children()}
    run_search(n_jobs=2, random_state=1)
    assert len(workers) >= 2
    assert workers <= {child.pid for child in psutil.Process().children()}


def test_a_backend_that_cannot_stream_is_refused(spy_log):
    with (
        parallel_config(backend="multiprocessing"),
        pytest.raises(ValueError, match="cannot return results as they come"),
    ):
        run_search(n_jobs=2)


def test_only_the_incumbent_and_the_baseline_stay_in_memory():
    class Counted(Linear):
        def fit(self, X, y):
            fitted = (o for o in gc.get_objects() if type(o) is Counted)
            alive.append(sum(hasattr(each, "coef_") for each in fitted))
            return super().fit(X, y)

    alive = []
    run_draws(12, Counted(noise=0.1))
    assert max(alive) == 2


@pytest.mark.parametrize("random_state", [None, np.random.RandomState(3)])
def test_the_seed_that_was_drawn_repeats_the_search(random_state):
    first = run_search(random_state=random_state).certificate_
    assert run_search(random_state=first.seed).certificate_ == first
    assert run_search(random_state=random_state).certificate_.seed != first.seed


def test_a_list_of_dicts_mixes_model_classes():
    space = [
        {"model": [tree()], "model__max_depth": [3, 4]},
        {"model": [LogisticRegression()], "model__C": uniform(0.1, 1)},
    ]
    search = run_draws(16, Pipeline([("model", tree())]), space)
    results = search.cv_results_
    is_tree = np.array(["model__max_depth" in each for each in results["params"]])
    np.testing.assert_array_equal(results["param_model__C"].mask, is_tree)
    counts = {
        family.name: family.n_accepted + family.n_rejected
        for family in search.certificate_.families
    }
    assert counts == {
        "DecisionTreeClassifier": is_tree.sum(),
        "LogisticRegression": (~is_tree).sum(),
    }
    assert not hasattr(space[0]["model"][0], "tree_")


def test_a_search_that_runs_out_of_fits_warns_and_is_not_certified(data):
    with pytest.warns(ConvergenceWarning, match="not certified: max_iter ran out"):
        search = run_search(gamma=0.001, max_iter=5)
    certificate = search.certificate_
    assert (certificate.certified, certificate.stop_reason) == (False, "max_iter")
    assert search.n_iter_ == 5
    assert certificate.bound > 0.001
    assert certificate.verify()
    assert search.score(*data[:2]) > 0.7


def test_a_search_that_runs_out_of_time_warns_and_is_not_certified():
    with pytest.warns(ConvergenceWarning, match="max_time ran out"):
        search = run_search(Troubled(), sometimes("slow", 1), gamma=1e-6, max_time=0.3)
    assert search.certificate_.stop_reason == "max_time"
    assert 1 <= search.n_iter_ <= 2


def test_a_search_that_stops_on_its_last_allowed_draw_is_certified():
    needed = run_search().n_iter_
    assert run_search(max_iter=needed).certificate_.stop_reason == "bound"


def test_methods_are_delegated_where_the_model_has_them(data):
    X, y, _ = data
    assert not hasattr(make_search(LinearSVC()), "predict_proba")
    assert not hasattr(make_search(tree()), "decision_function")
    with pytest.raises(NotFittedError):
        make_search().predict(X)
    search = run_search(LogisticRegression(), scoring="roc_auc")
    scores = search.best_estimator_.decision_function(X)
    np.testing.assert_array_equal(search.decision_function(X), scores)
    assert search.score(X, y) == roc_auc_score(y, scores)


@pytest.mark.parametrize(
    "labels", [("no", "yes"), (False, True), (0, 2), (-1, 1), (0.0, 1.0)]
)
@pytest.mark.parametrize("container", [np.array, list, pd.Series, pd.Categorical])
def test_any_two_labels_give_the_same_search(labels, container, data):
    X, y, group = data
    named = container([labels[each] for each in y])
    plain, other = run_draws(4), run_draws(4, data=(X, named, group))
    assert other.certificate_.draws == plain.certificate_.draws
    assert other.classes_.tolist() == list(labels)
    assert other.certificate_.objective.pos_label == str(labels[1])
    assert other.predict(X).tolist() == [labels[each] for each in plain.predict(X)]


@pytest.mark.parametrize(
    "index", [[7] * 1500, range(1500, 0, -1), map(str, range(1500))]
)
def test_frames_may_have_any_index(index, data):
    X, y, group = data
    frame = pd.DataFrame(X, index=list(index), columns=list("pqrs"))
    indexed = frame, pd.Series(y, frame.index), pd.Series(group, frame.index)
    search = run_draws(4, data=indexed)
    assert search.certificate_.draws == run_draws(4).certificate_.draws
    assert search.feature_names_in_.tolist() == list("pqrs")
    assert search.n_features_in_ == 4


def test_a_pickled_search_predicts_and_certifies_alike(search):
    X, _, _ = applicants(200, seed=1)
    loaded = pickle.loads(pickle.dumps(search))
    assert loaded.certificate_ == search.certificate_
    np.testing.assert_array_equal(loaded.predict(X), search.predict(X))


def test_the_progress_bar_reports_on_the_search(capsys):
    search = run_search(verbose=1)
    output = capsys.readouterr()
    last = output.err.strip().split("\r")[-1]
    assert output.out == ""
    assert f"draws {search.n_iter_}, accepted" in last
    assert f"gap {search.best_disparity_:.4f}" in last
    assert "<= gamma 0.08, at most 0 more" in last
    run_search()
    assert capsys.readouterr().err == ""
