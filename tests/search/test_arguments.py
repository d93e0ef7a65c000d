"""The other arguments of `fit`: their rows, their copies, and who gets them."""

import threading

import numpy as np
import pandas as pd
import pytest
from catboost import CatBoostClassifier, Pool
from sklearn import config_context
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.metrics import f1_score, make_scorer, recall_score
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from xgboost import XGBClassifier

from tests.lightgbm_if_any import lightgbm, needs_lightgbm
from tests.samples import Linear, applicants, make_search, row_numbers, tree

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X, Y, GROUP = applicants()
FRAME = pd.DataFrame(X, columns=list("pqrs"))
AUDITED = {"audit_size": 0.2}
LATE = np.arange(len(Y)) >= 1000


class Takes(Linear):
    """Keeps what it was given."""

    def fit(
        self,
        X,
        y,
        sample_weight=None,
        eval_set=None,
        X_val=None,
        y_val=None,
        extra=None,
        base_margin=None,
    ):
        self.given_ = {"eval_set": eval_set, "X_val": X_val, "extra": extra}
        return super().fit(X, y, sample_weight)


def fitted(model=None, X=X, y=Y, options=(), **params):
    quick = {"max_iter": 2, "tolerance": 0.2, "audit_size": 0, "error_score": "raise"}
    options = quick | dict(options)
    search = make_search(Takes() if model is None else model, **options)
    return search.fit(X, y, **{"sensitive_features": GROUP} | params)


def noted(search, words):
    return [text for text in search.certificate_.context.warnings if words in text]


@pytest.mark.parametrize("name", ["y", "sample_weight", "groups", "extra"])
def test_an_index_in_another_order_is_pointed_out(name):
    values = pd.Series({"y": Y, "groups": np.arange(len(Y))}.get(name, Y + 1))
    with pytest.warns(UserWarning, match=f"index of {name} .* another order"):
        search = fitted(
            X=FRAME,
            options={"min_score": 0, "selection_rate": 0.4},
            **{name: values[::-1]},
        )
    assert noted(search, f"{name}.loc[X.index]")
    assert not noted(fitted(X=FRAME, **{name: values}), "index")


def test_without_a_frame_the_indexes_are_compared_with_one_another():
    search = fitted(y=pd.Series(Y), sample_weight=pd.Series(Y + 1.0)[::-1])
    assert noted(search, "sample_weight.loc[y.index]")
    search = fitted(
        y=pd.Series(Y),
        options={"selection_rate": 0.4},
        baseline_scores=pd.Series(X[:, 0])[::-1],
    )
    assert noted(search, "baseline_scores.loc[y.index]")


def test_a_masked_outcome_is_a_missing_one():
    options = {
        "missing_outcome": "measure",
        "selection_rate": 0.4,
        "scoring": "roc_auc",
    }
    masked, missing = (
        np.ma.array(1 - Y * ~LATE, mask=LATE),
        np.where(LATE, np.nan, 1 - Y),
    )
    ours, right = (fitted(y=y, options=options) for y in (masked, missing))
    assert ours.certificate_.draws == right.certificate_.draws
    assert ours.score(X, masked) == right.score(X, missing)
    with pytest.raises(ValueError, match="500 missing labels"):
        fitted(y=masked)


@pytest.mark.parametrize("n_rows", [1125, 1500])
@pytest.mark.parametrize("name", ["X_val", "extra"])
def test_only_arguments_about_the_rows_of_x_are_cut(name, n_rows):
    rows = applicants(n_rows, seed=1)[0]
    given = fitted(**{name: rows}).best_estimator_.given_[name]
    assert len(given) == (900 if (name, n_rows) == ("extra", 1500) else n_rows)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_every_fit_starts_from_the_array_that_was_given(n_jobs):
    class Copying(SGDClassifier):
        def fit(self, X, y, coef_init):
            return super().fit(X, y, coef_init=coef_init.copy())

    start, options = (
        np.ones((1, 4)),
        {"max_iter": 4, "n_jobs": n_jobs, "selection_rate": 0.4},
    )
    ours, right = (
        fitted(kind(max_iter=3), options=options, coef_init=start)
        for kind in (SGDClassifier, Copying)
    )
    np.testing.assert_array_equal(start, 1)
    for key in ("mean_test_score", "mean_test_disparity"):
        np.testing.assert_array_equal(ours.cv_results_[key], right.cv_results_[key])


def test_what_cannot_be_copied_is_shared_and_named():
    log, lock = [], threading.Lock()
    search = fitted(extra={"log": log, "lock": lock})
    given = search.best_estimator_.given_["extra"]
    assert (given["lock"] is lock, given["log"] is log) == (True, False)
    assert noted(search, "extra holds a lock, which cannot be copied")


def test_a_winner_that_later_draws_have_changed_is_not_certified():
    class Shared(Linear):
        coefficients = np.zeros(4)

        def fit(self, X, y):
            self.coefficients[:] = super().fit(X, y).coef_
            self.coef_ = self.coefficients
            return self

    with pytest.warns(UserWarning, match="not certified.*no longer"):
        search = fitted(Shared(noise=0.1), options={"max_iter": 100})
    assert search.best_index_ < search.n_iter_ - 1
    assert search.certificate_.stop_reason == "bound"
    assert not search.certificate_.certified
    assert search.certificate_.verify()


def shuffled(rows):
    return np.random.RandomState(0).permutation(np.flatnonzero(rows))


@pytest.mark.parametrize(
    "params",
    [
        {"eval_set": [(FRAME[LATE], Y[LATE])]},
        {"X_val": X[shuffled(LATE)[:30]].astype(np.float32)},
        {"eval_set": [(2 * X[LATE], Y[LATE])]},
        {"X_val": 2 * X[shuffled(LATE)], "y_val": pd.Series(Y)[shuffled(LATE)]},
        {"eval_set": Pool(X[LATE], Y[LATE])},
    ],
    ids=["as they are", "a few", "encoded", "encoded and shuffled", "pool"],
)
def test_audit_rows_among_the_stopping_rows_go_on_the_certificate(params):
    options = AUDITED | {"cv": PredefinedSplit(np.where(LATE, 0, -1))}
    with pytest.warns(UserWarning, match="holds rows of the audit set"):
        search = fitted(X=FRAME, options=options, **params)
    assert search.certificate_.context.audit_rows_used
    clean = fitted(X=FRAME, options=options, eval_set=[(FRAME[~LATE], Y[~LATE])])
    assert not noted(clean, "audit")


@pytest.mark.parametrize("step", [0.1, 0.5, 2])
def test_new_rows_that_are_alike_by_chance_raise_no_alarm(step):
    ours, theirs = (
        pd.DataFrame((each[:, :3] / step).round())
        for each in (X, applicants(seed=1)[0])
    )
    search = fitted(
        X=ours, options=AUDITED, eval_set=[(theirs, pd.Series(applicants(seed=1)[1]))]
    )
    assert not noted(search, "audit")


def test_stopping_rows_get_the_column_order_of_x():
    new, labels, _ = applicants(200, seed=1)
    new = pd.DataFrame(new, columns=FRAME.columns)
    search = fitted(X=FRAME, eval_set=[(new[list("srqp")], labels)])
    pd.testing.assert_frame_equal(search.best_estimator_.given_["eval_set"][0][0], new)


@needs_lightgbm
def test_a_booster_is_not_trained_further_on_other_columns():
    earlier = lightgbm(n_estimators=2, n_jobs=1).fit(FRAME[list("srqp")], Y).booster_
    with pytest.raises(ValueError, match=r"init_model .* another order"):
        fitted(lightgbm(n_estimators=2), X=FRAME, init_model=earlier)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (make_pipeline(XGBClassifier(n_estimators=3)), "xgbclassifier__base_margin"),
        pytest.param(lightgbm(n_estimators=3), "init_score", marks=needs_lightgbm),
        (CatBoostClassifier(iterations=3, verbose=0), "baseline"),
    ],
    ids=["xgboost", "lightgbm", "catboost"],
)
def test_an_offset_that_scoring_leaves_out_goes_on_the_certificate(model, name):
    search = fitted(model, **{name: 0.1 * X[:, 2]})
    assert noted(search, f"trained with {name}, but scored and audited without it")


def test_an_offset_is_known_under_an_alias():
    with config_context(enable_metadata_routing=True):
        search = fitted(Takes().set_fit_request(base_margin="prior"), prior=X[:, 2])
    assert noted(search, "trained with prior")


@pytest.mark.parametrize("routing", [False, True])
def test_a_baseline_gets_only_the_arguments_that_it_takes(routing):
    stop = [applicants(100, seed=1)[:2]]
    with config_context(enable_metadata_routing=routing):
        model = Takes().set_fit_request(eval_set=True) if routing else Takes()
        plain, same = (
            fitted(model, options={"baseline": baseline}, eval_set=stop)
            for baseline in (make_pipeline(LogisticRegression()), model)
        )
    alone = fitted(options={"baseline": LogisticRegression()})
    assert plain.certificate_.criteria == alone.certificate_.criteria
    assert not noted(plain, "baseline")
    assert same.baseline_estimator_.given_["eval_set"] is not None


def test_a_value_for_each_row_that_the_baseline_misses_is_pointed_out():
    search = fitted(options={"baseline": tree()}, extra=Y)
    assert noted(search, "The baseline takes no extra")


def test_an_error_of_the_baseline_says_whose_it_is():
    with pytest.raises(ValueError, match="raised by the baseline"):
        fitted(options={"baseline": tree(max_depth=-1)})


def worst_accuracy(y_true, y_pred, sensitive_features=None):
    table = pd.DataFrame(sensitive_features).assign(right=y_true == y_pred)
    return table.groupby(table.columns[0])["right"].mean().min()


def with_groups(model, X, y, sensitive_features=None):
    return worst_accuracy(y, model.predict(X), sensitive_features)


def with_rows_looked_up(model, X, y):
    return with_groups(model, X, y, GROUP[row_numbers(X)])


@pytest.mark.parametrize("how", ["requested", "alias", "function", "dict", "list"])
def test_a_scorer_gets_the_groups_of_the_rows_that_it_scores(how):
    with config_context(enable_metadata_routing=how in ("requested", "alias")):
        scoring = with_groups
        if how == "requested":
            scoring = make_scorer(worst_accuracy)
            scoring.set_score_request(sensitive_features=True)
        if how == "alias":
            scoring = make_scorer(lambda y, p, race: worst_accuracy(y, p, race))
            scoring.set_score_request(race="sensitive_features")
        groups = {"dict": {"group": GROUP}, "list": [pd.Series(GROUP)]}.get(how, GROUP)
        ours = fitted(options={"scoring": scoring}, sensitive_features=groups)
    right = fitted(options={"scoring": with_rows_looked_up})
    assert ours.certificate_.draws == right.certificate_.draws


@pytest.mark.parametrize("alias", [False, "exposure"])
def test_a_scorer_may_ask_for_other_weights_or_none(alias):
    params = {"exposure": np.ones(len(Y))} if alias else {}
    with config_context(enable_metadata_routing=True):
        scoring = make_scorer(f1_score).set_score_request(sample_weight=alias)
        model = Linear().set_fit_request(sample_weight=False)
        ours = fitted(
            model, options={"scoring": scoring}, sample_weight=1 + 4 * Y, **params
        )
    assert ours.cv_results_["mean_test_score"] == pytest.approx(
        fitted(options={"scoring": "f1"}).cv_results_["mean_test_score"]
    )


@pytest.mark.parametrize(
    ("labels", "pos_label", "is_guessed"),
    [
        (["denied", "approved"], None, True),
        ([1, 2], None, True),
        (["denied", "approved"], "approved", False),
        ([False, True], None, False),
        ([-1, 1], None, False),
    ],
)
def test_a_favourable_outcome_that_was_guessed_is_named(labels, pos_label, is_guessed):
    search = fitted(y=np.take(labels, Y), options={"pos_label": pos_label})
    assert bool(noted(search, f"takes {max(labels)!r} as the favourable")) == is_guessed


@pytest.mark.parametrize(
    ("scoring", "pos_label", "is_other"),
    [
        ("recall", 0, True),
        ("average_precision", 0, True),
        ("positive_likelihood_ratio", 0, True),
        (make_scorer(f1_score), 0, True),
        ("recall", 1, False),
        ("recall_macro", 0, False),
        ("roc_auc", 0, False),
        (make_scorer(recall_score, pos_label=1), 0, False),
    ],
)
def test_a_scorer_of_the_other_label_is_pointed_out(scoring, pos_label, is_other):
    search = fitted(
        options={"scoring": scoring, "pos_label": pos_label, "min_score": 0}
    )
    assert bool(noted(search, "for the label 1, while the favourable")) == is_other


def test_options_that_come_from_numpy_give_the_same_certificate():
    options = {
        "scoring": "roc_auc",
        "audit_size": 0.2,
        "disparity": "shortfall",
        "reference_group": "a",
        "rule": "anytime",
        "selection_rate": "baseline",
        "pos_label": 1,
        "gamma": 0.5,
        "max_iter": 3,
        "min_group_size": 5,
        "random_state": 1,
    }
    from_numpy = {name: np.array([value])[0] for name, value in options.items()}
    ours, right = (fitted(options=each).certificate_ for each in (from_numpy, options))
    assert ours.to_json() == right.to_json()


def test_audit_rows_in_a_parameter_of_the_estimator_are_noticed_too():
    class Watching(Linear):
        def __init__(self, watched=None):
            super().__init__()
            self.watched = watched

    assert noted(
        fitted(Watching((X[LATE], Y[LATE])), options=AUDITED),
        "watched holds rows of the audit",
    )


def test_a_generator_among_the_sampled_seeds_is_not_used_up():
    rng = np.random.RandomState(0)
    fitted(Linear(noise=0.1), options={"param_distributions": {"random_state": [rng]}})
    assert rng.uniform() == np.random.RandomState(0).uniform()


def test_score_hands_a_scorer_its_groups():
    search = fitted(options={"scoring": make_scorer(worst_accuracy)})
    expected = worst_accuracy(Y, search.predict(X), GROUP)
    assert search.score(X, Y, sensitive_features=GROUP) == expected
