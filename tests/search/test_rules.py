import numpy as np
import pytest
from scipy.stats import beta

from ldasearch import Certificate, Stopper, max_models
from ldasearch.stopping import (
    Anytime,
    BoundedImprovement,
    IncreasingDensity,
    IteratedLog,
    MinimumLoss,
    Targeted,
)
from tests.samples import run_search

RULES = [
    "anytime",
    "iterated_log",
    "targeted",
    "adaptive",
    IteratedLog(epsilon=0.3),
    Anytime(IncreasingDensity(0.5)),
    Targeted(BoundedImprovement(0.5, 0.1)),
    Anytime(MinimumLoss(0.02)),
]


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_each_rule_stops_a_search_as_it_stops_a_stopper(rule):
    certificate = run_search(rule=rule, gamma=0.03).certificate_
    stopper = Stopper(gamma=0.03, rule=rule)
    accepted = [draw for draw in certificate.draws if draw.status == "accepted"]
    done = [stopper.update(draw.disparity) for draw in accepted]
    assert done.index(True) == len(done) - 1
    assert certificate.bound == stopper.bound
    assert certificate.n_accepted <= max_models(0.03, rule=rule)
    assert Certificate.from_json(certificate.to_json()).verify()

    text = " ".join(str(certificate).split())
    assert f"Rule: {stopper.rule.name}" in text
    assert bool(certificate.assumptions) == (
        stopper.rule.assumption is not None or rule in ("targeted", "adaptive")
    )
    assert all(assumption in text for assumption in certificate.assumptions)


def test_a_refuted_assumption_ends_the_search_uncertified(data):
    with pytest.warns(UserWarning, match="refutes the assumption MinimumLoss"):
        search = run_search(rule=Anytime(MinimumLoss(0.9)))
    certificate = search.certificate_
    assert (certificate.certified, certificate.stop_reason) == (False, "refuted")
    assert certificate.bound > 0
    assert certificate.verify()
    assert search.score(*data[:2]) > 0.7


def test_the_population_bound_is_the_record_chance_times_the_audited_limit():
    certificate = run_search(rule="population", gamma=0.04).certificate_
    audit, t, k = certificate.audit, certificate.n_accepted, len(certificate.incumbents)
    assert k > 1
    assert audit.alpha == pytest.approx(0.05 / (2 * k * (k + 1)))

    low, high = sorted(audit.groups, key=lambda group: group.selection_rate)
    tail = audit.alpha / 4
    top = beta.isf(tail, high.n_selected + 1, high.n_rows - high.n_selected)
    bottom = beta.ppf(tail, low.n_selected, low.n_rows - low.n_selected + 1)
    chance = 1 - np.power((t - 1) / 0.025 + 1, -1 / (t - 1))
    assert certificate.bound == pytest.approx(chance * (top - bottom))
    assert certificate.verify()
    assert "true gap in the population" in " ".join(str(certificate).split())


def test_the_audit_set_has_no_say_in_who_the_incumbent_is():
    population = run_search(rule="population", gamma=0.04)
    with pytest.warns(UserWarning, match="not certified"):
        anytime = run_search(gamma=1e-9, max_iter=population.n_iter_)
    assert population.certificate_.draws == anytime.certificate_.draws
    assert population.best_index_ == anytime.best_index_
