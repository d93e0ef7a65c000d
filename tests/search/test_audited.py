"""The audited rule, through the whole search."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import loguniform, norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ShuffleSplit

from ldasearch import Attribute, Certificate, GapPenalizedClassifier
from tests.samples import Linear, Spy, applicants, make_search, run_search

GAMMA = 0.08


def audited(estimator=None, **options):
    estimator = Linear(noise=0.1) if estimator is None else estimator
    return make_search(estimator, **{"rule": "audited", "gamma": GAMMA, **options})


def fit(search, data=None, **fit_params):
    X, y, group = applicants() if data is None else data
    return search.fit(X, y, sensitive_features=group, **fit_params)


def facts(certificate):
    audit = certificate.audit
    return certificate.draws, certificate.bound, audit.alpha, audit.disparity_interval


def with_chances(X, y, group):
    is_b = np.where(group == "b", 0.9, 0.05)
    sex = np.where(np.arange(len(y)) % 2, "f", "m")
    return X, y, pd.DataFrame({"group": group, "a": 1 - is_b, "b": is_b, "sex": sex})


def test_it_stops_at_the_first_round_when_the_audit_agrees():
    certificate = fit(audited(random_state=1)).certificate_
    alpha, t = 0.36 * 0.05, certificate.n_accepted
    margin = (norm.isf(alpha) + 2.5) * certificate.criteria.expected_error
    losses = [d.disparity for d in certificate.draws if d.status == "accepted"]
    allowed = np.minimum.accumulate(losses) + margin
    is_due = allowed * (1 - alpha ** (1 / np.arange(1, t + 1))) < GAMMA
    assert is_due.argmax() == t - 1
    assert certificate.audit.alpha == pytest.approx(2 * alpha)
    assert certificate.audit.disparity_interval[1] <= allowed[-1]
    assert (certificate.certified, certificate.bound) == (True, GAMMA)


def test_decisions_on_the_audit_set_move_no_margin_but_can_fail_a_round():
    Spy.log = []
    X, y, group = applicants()
    first = fit(audited(Spy(noise=0.1), random_state=1)).certificate_
    training, validation = Spy.log[0]["fit"], Spy.log[-1]["seen"][0]
    rows = np.setdiff1d(np.arange(len(y)), [*training, *validation])
    assert len(rows) == first.audit.n_rows

    X[rows, 0] -= 3 * (group[rows] == "b") - 1
    second = fit(audited(Spy(noise=0.1), random_state=1), (X, y, group)).certificate_
    assert second.criteria.expected_error == first.criteria.expected_error
    assert second.draws[: len(first.draws)] == first.draws
    assert second.n_accepted > 1.5 * first.n_accepted
    assert second.audit.alpha < first.audit.alpha
    assert second.verify()


LABELS = [Attribute("group", reference="a"), Attribute("sex", reference="m")]
CHANCES = [Attribute("race", probabilities=["a", "b"], reference="a")]


@pytest.mark.parametrize(
    ("options", "fit_params", "is_approximate"),
    [
        ({"disparity": "equal_opportunity"}, {}, False),
        ({"attributes": LABELS}, {}, False),
        ({"attributes": CHANCES}, {}, True),
        ({}, {"sample_weight": np.arange(1500) % 3 + 1.0}, True),
        ({}, {"groups": np.arange(1500) // 3}, True),
    ],
)
def test_each_kind_of_audit_certifies_and_says_if_it_is_approximate(
    options, fit_params, is_approximate
):
    data = with_chances(*applicants()) if "attributes" in options else None
    certificate = fit(audited(**options), data, **fit_params).certificate_
    assert certificate.certified
    assert Certificate.from_json(certificate.to_json()).verify()
    said = any("approximate" in sentence for sentence in certificate.assumptions)
    assert said == is_approximate


def test_copies_of_a_row_do_not_shrink_the_margins_if_they_are_one_cluster():
    X, y, group = (np.repeat(each, 4, axis=0) for each in applicants(400))
    errors = [
        fit(audited(gamma=0.3), (X, y, group), **params).certificate_.criteria
        for params in ({}, {"groups": np.arange(1600) // 4})
    ]
    assert errors[1].expected_error > 1.5 * errors[0].expected_error


@pytest.mark.parametrize("how", ["warm_start", "checkpoint"])
def test_a_search_cut_short_ends_as_the_unbroken_one(how, tmp_path):
    whole = fit(audited()).certificate_
    search = audited(**{how: True if how == "warm_start" else tmp_path})
    with pytest.warns(ConvergenceWarning, match="not certified"):
        early = fit(search.set_params(max_iter=len(whole.draws) - 1)).certificate_
    assert early.bound > GAMMA
    assert early.verify()
    if how == "checkpoint":
        search = audited(checkpoint=tmp_path)
    resumed = fit(search.set_params(max_iter=1000)).certificate_
    assert facts(resumed) == facts(whole)
    assert resumed.verify()


def test_a_new_gamma_leaves_only_the_population_rule_at_a_tenth_of_delta():
    search = fit(audited(warm_start=True))
    passed = search.certificate_
    extended = fit(search.set_params(gamma=0.99 * GAMMA)).certificate_
    t, k = extended.n_accepted, len(extended.incumbents)
    chance = 1 - ((t - 1) / 0.0025 + 1) ** (-1 / (t - 1))
    assert t > 1.5 * passed.n_accepted
    assert extended.audit.alpha == pytest.approx(0.005 / (k * (k + 1)))
    assert extended.bound == pytest.approx(
        chance * extended.audit.disparity_interval[1]
    )
    assert not any("fixed before" in sentence for sentence in extended.assumptions)
    assert extended.verify()


@pytest.mark.filterwarnings("ignore:The search is not certified")
def test_going_back_to_the_first_gamma_certifies_the_same_incumbent_but_no_later_one():
    search = fit(audited(warm_start=True, random_state=3))
    winner = search.best_index_
    # With this seed the next record is draw 25, before the second round.
    for n_draws, is_same in [(25, True), (26, False)]:
        fit(search.set_params(gamma=1e-6, max_iter=n_draws))
        back = fit(search.set_params(gamma=GAMMA)).certificate_
        assert len(back.draws) == n_draws
        assert back.certified == (back.winner.index == winner) == is_same
        assert back.verify()


def test_of_the_guided_draws_only_the_best_is_audited():
    model = GapPenalizedClassifier(Linear())
    search = audited(
        model, param_distributions={"penalty": loguniform(0.001, 1)}, n_guided=6
    )
    certificate = fit(search).certificate_
    guided = [d for d in certificate.draws if d.guided and d.status == "accepted"]
    assert len(guided) > 1
    first, *later = (certificate.draws[each.index] for each in certificate.incumbents)
    assert first == min(guided, key=lambda draw: draw.disparity)
    assert not any(draw.guided for draw in later)
    assert certificate.certified
    assert certificate.verify()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"audit_size": 0}, "audit_size"),
        (
            {"disparity": lambda y_true, y_pred, *, sensitive_features: 0.1},
            "disparity function",
        ),
    ],
)
def test_it_is_refused_where_the_audit_gives_no_limit(options, message):
    with pytest.raises(ValueError, match=f"audited.*{message}"):
        run_search(rule="audited", **options)


@pytest.mark.filterwarnings("ignore:A constant classifier")
def test_the_interval_at_the_stop_covers_a_winner_that_was_flattered():
    """Each draw gets 60 validation rows of its own, so winners win by luck."""
    people, _, of_people = applicants(100_000, seed=10_000)
    runs, delta, missed, flattery = 20, 0.2, 0, []
    for seed in range(runs):
        search = audited(gamma=0.15, delta=delta, cv=ShuffleSplit(test_size=60))
        search.set_params(min_score=0, min_group_size=5, random_state=seed)
        certificate = fit(search, applicants(2_000, seed=seed)).certificate_
        selected = search.predict(people)
        true = selected[of_people == "a"].mean() - selected[of_people == "b"].mean()
        low, high = certificate.audit.disparity_interval
        missed += not low <= true <= high
        flattery.append(true - certificate.disparity)
    assert np.mean(flattery) > 0.1
    assert missed <= delta * runs
