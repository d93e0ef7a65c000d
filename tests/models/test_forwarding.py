"""Weights and groups get through scikit-learn's wrappers, or are refused by name."""

import numpy as np
import pytest
from catboost import CatBoostClassifier
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline as make_resampling_pipeline
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from ldasearch import Attribute, GapPenalizedClassifier
from tests.samples import Linear, Spy, applicants, make_search

pytestmark = pytest.mark.filterwarnings(
    "ignore:The search is not certified", "ignore:A constant classifier"
)

X, Y, GROUP = applicants(600)
WEIGHTS = 1.0 + np.arange(len(Y)) % 3


def scaled(model):
    # A step that takes weights too, and that leaves the row numbers as they are.
    return make_pipeline(StandardScaler(with_mean=False, with_std=False), model)


WRAPPERS = {
    "calibrated": lambda m: CalibratedClassifierCV(m, cv=2),
    "calibrated once": lambda m: CalibratedClassifierCV(m, cv=2, ensemble=False),
    "threshold": lambda m: FixedThresholdClassifier(m, threshold=0.1),
    "tuned threshold": lambda m: TunedThresholdClassifierCV(m, cv=2, thresholds=5),
    "grid": lambda m: GridSearchCV(m, {}, cv=2, error_score="raise"),
    "scored grid": lambda m: GridSearchCV(m, {}, cv=2, scoring=["f1"], refit="f1"),
    "vote": lambda m: VotingClassifier([("only", m)]),
    "one against rest": OneVsRestClassifier,
    "calibrated grid": lambda m: CalibratedClassifierCV(
        GridSearchCV(m, {}, cv=2), cv=2
    ),
    "piped threshold": lambda m: scaled(FixedThresholdClassifier(m)),
    "stack": lambda m: StackingClassifier([("only", m)], cv=2),
}


def each_wrapper(*left_out):
    names = [name for name in WRAPPERS if name not in left_out]
    return pytest.mark.parametrize(
        "wrap", [WRAPPERS[name] for name in names], ids=names
    )


@pytest.fixture(params=[False, True], ids=["routing off", "routing on"])
def routing(request):
    with config_context(enable_metadata_routing=request.param):
        yield request.param


def search_once(model, **params):
    search = make_search(
        model,
        audit_size=0,
        max_iter=1,
        min_score=0,
        rate_tolerance=None,
        error_score="raise",
    )
    return search.fit(X, Y, sensitive_features=GROUP, **params)


def penalty_weights(rows):
    model = GapPenalizedClassifier(Spy(), 0.1).fit(X[rows], Y[rows], GROUP[rows])
    return model.estimator_.entry_["weights"]


@each_wrapper()
@pytest.mark.parametrize(
    ("inner", "routing"),
    [(Spy(), False), (scaled(Spy()), False), (scaled(Spy()), True)],
    ids=["bare", "piped", "piped, routing on"],
    indirect=["routing"],
)
def test_a_penalty_reaches_the_model_in_a_wrapper(wrap, inner, routing, spy_log):
    expected = penalty_weights(np.arange(len(Y)))
    spy_log.clear()
    GapPenalizedClassifier(wrap(inner), 0.1).fit(X, Y, GROUP)
    assert spy_log
    for entry in spy_log:
        np.testing.assert_array_equal(entry["weights"], expected[entry["fit"]])


@each_wrapper("stack", "calibrated once", "scored grid", "calibrated grid")
def test_groups_reach_a_penalty_in_a_wrapper(wrap, spy_log):
    search = search_once(wrap(scaled(GapPenalizedClassifier(Spy(), 0.1))))
    assert search.certificate_.procedure.trained_on_groups
    for entry in list(spy_log):
        np.testing.assert_array_equal(entry["weights"], penalty_weights(entry["fit"]))


@pytest.mark.parametrize("wrapper", ["calibrated", "threshold"])
@pytest.mark.parametrize(
    "inner", [scaled(Spy()), GapPenalizedClassifier(Spy())], ids=["piped", "penalty"]
)
def test_the_weights_of_a_search_reach_the_model(wrapper, inner, routing, spy_log):
    search_once(WRAPPERS[wrapper](inner), sample_weight=WEIGHTS)
    for entry in spy_log:
        np.testing.assert_array_equal(entry["weights"], WEIGHTS[entry["fit"]])


def test_a_pipeline_is_calibrated_as_its_classifier_would_be():
    bare, piped = (
        GapPenalizedClassifier(CalibratedClassifierCV(model, cv=2), 0.1)
        .fit(X, Y, GROUP)
        .predict_proba(X)
        for model in (Linear(), scaled(Linear()))
    )
    np.testing.assert_allclose(piped, bare)


def test_a_model_that_a_tuner_swaps_in_is_weighted_too(spy_log):
    tuner = GridSearchCV(scaled(Linear()), {"linear": [Spy()]}, cv=2)
    GapPenalizedClassifier(tuner, 0.1).fit(X, Y, GROUP)
    assert [entry["weights"] is None for entry in spy_log] == [False] * 3


def test_weights_that_the_user_addressed_are_left_alone(spy_log):
    model = CalibratedClassifierCV(scaled(Spy()), cv=2)
    with pytest.warns(UserWarning, match="only be used for the calibration"):
        search_once(model, sample_weight=WEIGHTS, spy__sample_weight=2 * WEIGHTS)
    for entry in spy_log:
        np.testing.assert_array_equal(entry["weights"], 2 * WEIGHTS[entry["fit"]])


def test_the_model_that_was_given_gains_no_request():
    model = CalibratedClassifierCV(scaled(Linear()), cv=2)
    GapPenalizedClassifier(model, 0.1).fit(X, Y, GROUP)
    assert not model.get_metadata_routing().consumes("fit", ["sample_weight"])


def penalized(model):
    return GapPenalizedClassifier(model, 0.1)


def catboost():
    return CatBoostClassifier(iterations=3, verbose=0, allow_writing_files=False)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            penalized(CalibratedClassifierCV(KNeighborsClassifier())),
            "KNeighborsClassifier in CalibratedClassifierCV does not take",
        ),
        (
            penalized(CalibratedClassifierCV(FrozenEstimator(Linear().fit(X, Y)))),
            "CalibratedClassifierCV is frozen",
        ),
        (
            penalized(FixedThresholdClassifier(catboost())),
            r"use FixedThresholdClassifier\(GapPenalizedClassifier\(CatBoost",
        ),
        (
            penalized(CalibratedClassifierCV(scaled(AdaBoostClassifier()))),
            "cannot reach AdaBoostClassifier through CalibratedClassifierCV",
        ),
        (
            StackingClassifier([("a", penalized(Linear()))]),
            r"other way, as in GapPenalizedClassifier\(StackingClassifier",
        ),
        (AdaBoostClassifier(penalized(Linear())), "through AdaBoostClassifier"),
        (
            penalized(make_resampling_pipeline(SMOTE(), Linear())),
            "SMOTE resamples.*no sample_weight.*class_weight",
        ),
        (
            make_resampling_pipeline(SMOTE(), penalized(Linear())),
            "SMOTE resamples.*no sensitive_features",
        ),
        (
            penalized(GridSearchCV(make_resampling_pipeline(SMOTE(), Linear()), {})),
            "SMOTE resamples",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_arrive_is_refused_before_any_fit(model, message, routing, spy_log):
    search = make_search(model, baseline=Spy())
    with pytest.raises(ValueError, match=message):
        search.fit(X, Y, sensitive_features=GROUP)
    assert spy_log == []


@pytest.mark.parametrize(
    "options", [{"param_distributions": {"penalty": [0, 0.1]}}, {"n_guided": 3}]
)
def test_a_penalty_that_only_some_draws_have_is_checked_too(options, spy_log):
    model = GapPenalizedClassifier(make_resampling_pipeline(SMOTE(), Spy()))
    with pytest.raises(ValueError, match="SMOTE resamples"):
        make_search(model, **options).fit(X, Y, sensitive_features=GROUP)
    assert spy_log == []


@pytest.mark.parametrize(
    "model",
    [
        FixedThresholdClassifier(penalized(catboost())),
        CalibratedClassifierCV(
            GapPenalizedClassifier(scaled(AdaBoostClassifier(n_estimators=2))), cv=2
        ),
        penalized(StackingClassifier([("a", Linear())], cv=2)),
        penalized(BaggingClassifier(LogisticRegression(), n_estimators=2)),
    ],
    ids=["catboost", "adaboost", "stack", "bagging"],
)
def test_the_nestings_that_a_refusal_names_work(model, routing):
    assert search_once(model, sample_weight=WEIGHTS).best_score_ > 0.6


def test_a_resampler_is_welcome_where_no_row_needs_a_weight():
    model = GapPenalizedClassifier(make_resampling_pipeline(SMOTE(), Linear()))
    assert search_once(model).best_score_ > 0.7


def test_a_target_encoder_in_a_wrapper_is_weighted_or_refused(spy_log):
    model = CalibratedClassifierCV(make_pipeline(TargetEncoder(), Spy()), cv=2)
    try:
        penalized(model).fit(X.round(), Y, GROUP)
    except ValueError as error:
        if "encoder inside the penalty" not in str(error):
            raise
        model.set_params(estimator=penalized(model.estimator))
        model.fit(X.round(), Y, sensitive_features=GROUP)
    assert [entry["weights"] is None for entry in spy_log] == [False] * 2


def test_a_penalty_is_not_lost_to_an_alias():
    with config_context(enable_metadata_routing=True):
        model = penalized(Linear().set_fit_request(sample_weight="exposure"))
        with pytest.raises(ValueError, match="asked for other weights"):
            model.fit(X, Y, GROUP, exposure=WEIGHTS)


@pytest.mark.parametrize("wrapper", ["calibrated", "grid", "threshold"])
def test_probabilities_of_groups_are_cut_with_the_rows(wrapper, spy_log):
    share = np.where(GROUP == "a", 0.9, 0.2)
    people = {"a": share, "b": 1 - share}
    attributes = [Attribute("race", probabilities=["a", "b"], reference="a")]
    make_search(
        WRAPPERS[wrapper](penalized(Spy())),
        attributes=attributes,
        harm_tolerance=None,
        max_iter=1,
        min_score=0,
        rate_tolerance=None,
        error_score="raise",
    ).fit(X, Y, sensitive_features=people)
    for entry in list(spy_log):
        rows = entry["fit"]
        alone = GapPenalizedClassifier(Spy(), 0.1, attributes=attributes)
        alone.fit(X[rows], Y[rows], {name: p[rows] for name, p in people.items()})
        np.testing.assert_allclose(entry["weights"], alone.estimator_.entry_["weights"])
