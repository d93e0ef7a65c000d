"""A search may start from a model that was found in any way at all."""

import pickle

import numpy as np
import pytest

from ldasearch.stopping import (
    Anytime,
    IncreasingDensity,
    MinimumLoss,
    Stopper,
    Targeted,
    max_models,
)
from ldasearch.stopping._search_stopper import SearchStopper
from tests.stopping.audits import DELTA, GAMMA, Models, allowed, searches

MEASURED_RULES = ["anytime", "iterated_log", "targeted", "adaptive"]


@pytest.mark.parametrize("rule", MEASURED_RULES)
def test_a_guided_incumbent_is_not_a_draw(rule):
    stopper = Stopper(rule=rule)
    for loss in [0.2, 0.08, 0.08]:
        stopper.start_from(loss)
    assert (stopper.n_draws, stopper.best_index, stopper.best_loss) == (0, 2, 0.08)
    limit = max_models(0.01, rule=rule, disparity=0.08)
    assert (stopper.bound, stopper.done, stopper.max_remaining) == (1, False, limit)
    stopper = pickle.loads(pickle.dumps(stopper))
    while not stopper.update(0.08):
        pass
    assert (stopper.n_draws, stopper.best_index) == (limit, 2)
    stopper.update(0.07)
    assert stopper.best_index == 3 + limit


def test_even_a_loss_of_zero_is_certified_only_after_a_draw():
    stopper = Stopper()
    stopper.start_from(0)
    assert (stopper.done, stopper.max_remaining) == (False, 1)
    assert stopper.update(0.5)


def test_the_adaptive_rule_learns_from_random_draws_alone():
    plain, guided = Stopper(rule="adaptive"), Stopper(rule="adaptive")
    for loss in np.linspace(0.2, 0.09, 100):
        guided.start_from(loss)
    for loss in np.random.default_rng(0).normal(0.1, 0.01, 400):
        plain.update(loss)
        guided.update(loss)
    assert guided.bound == plain.bound


def test_a_guided_loss_is_refused_if_late_worse_or_out_of_range():
    stopper = Stopper()
    stopper.start_from(0.1)
    with pytest.raises(ValueError, match=r"0.2 is above the incumbent's 0.1"):
        stopper.start_from(0.2)
    with pytest.raises(ValueError, match=r"position 1 .* from 0 to 1"):
        stopper.start_from(np.nan)
    stopper.update(0.3)
    with pytest.raises(ValueError, match="before the first update"):
        stopper.start_from(0.05)
    assert (stopper.best_index, stopper.best_loss) == (0, 0.1)


def test_a_guided_loss_can_refute_an_assumption():
    stopper = Stopper(rule=Anytime(MinimumLoss(0.05)))
    for step, loss in [(stopper.start_from, 0.01), (stopper.update, 0.1)]:
        with pytest.raises(ValueError, match="refutes"):
            step(loss)
    assert not stopper.done


@pytest.mark.parametrize(("rule", "share"), [("population", 0.5), ("audited", 0.05)])
def test_only_the_guides_final_best_is_audited_and_it_is_the_first(rule, share):
    calls = []

    def ceiling(position, alpha):
        calls.append((position, alpha / 0.05 / share))
        return 0.3

    stopper = SearchStopper(0.01, 0.05, rule, ceiling=ceiling, standard_error=0.01)
    for loss in [0.3, 0.2, 0.1]:
        stopper.start_from(loss)
    assert (calls, stopper.audit_alpha, stopper.bound) == ([], None, 1)
    for loss in [0.05, 0.1, 0.04]:
        stopper.update(loss)
    assert np.allclose(calls, [(2, 1 / 2), (3, 1 / 6), (5, 1 / 12)])


def overfit(true, noise, limit):
    """Return the records of a guide that wins on noise alone, down to `limit`."""
    trials = true + np.random.default_rng(0).normal(0, noise, 200)
    return np.minimum.accumulate(np.where(trials > limit, trials, true))


def count_wrong(rule, pool, guided, n_searches, *, as_draws=False):
    """Count searches that stop with a gain of γ, or above their bound."""
    wrong = 0
    for seed in range(n_searches):
        stopper = Stopper(GAMMA, DELTA, rule)
        if as_draws:
            for loss in guided:
                stopper.update(loss)
        else:
            stopper.start_from(guided[-1])
        draws = iter(np.random.default_rng(seed).choice(pool, 200).tolist())
        while not stopper.done:
            stopper.update(next(draws))
        gain = np.maximum(stopper.best_loss - pool, 0).mean()
        wrong += gain >= GAMMA or gain > stopper.bound
    return wrong


# In each, the guide ends just above the loss at which one more draw gains γ.
RARELY_PERFECT = np.repeat([0.0, 0.5], [101, 899]), overfit(0.5, 0.3, 0.2)
UNIFORM = np.linspace(0, 1, 1_000), overfit(0.5, 0.3, 0.201)


@pytest.mark.parametrize(
    ("rule", "case"),
    [
        *((rule, RARELY_PERFECT) for rule in MEASURED_RULES),
        (Anytime(IncreasingDensity(1)), UNIFORM),
        (Targeted(IncreasingDensity(1)), UNIFORM),
    ],
)
def test_rules_on_the_measured_loss_hold_after_a_guide_that_overfits(rule, case):
    assert count_wrong(rule, *case, 300) <= allowed(300)


def test_the_same_simulation_fails_if_guided_trials_count_as_draws():
    assert count_wrong("anytime", *RARELY_PERFECT, 30, as_draws=True) > allowed(30)


@pytest.mark.parametrize("rule", ["population", "audited"])
def test_rules_on_the_true_loss_hold_after_a_guide_that_overfits(rule):
    guided = overfit(0.15, 0.1, 0)[-1], 0.15
    models = Models.rarely_perfect(0.15, 0.15)

    def wrong(looks):
        stops = searches(rule, models, 0.01, 300, guided=guided, looks=looks)
        return sum(stop.is_wrong for stop in stops)

    assert wrong(looks=True) <= DELTA * 300
    assert wrong(looks=False) > allowed(300)
