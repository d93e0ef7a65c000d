from collections import Counter
from itertools import count

import numpy as np
import pytest
from scipy.stats import norm

from ldasearch.stopping import max_models
from ldasearch.stopping._search_stopper import SearchStopper
from tests.stopping.audits import DELTA, Models, allowed, searches


def audited(ceiling, gamma=0.01, standard_error=0.01, **options):
    return SearchStopper(
        gamma,
        0.05,
        "audited",
        ceiling=ceiling,
        standard_error=standard_error,
        **options,
    )


def run_to_the_stop(stopper, loss):
    while not stopper.update(loss):
        pass
    return stopper


def scheduled(number, loss):
    """Return when a round falls, its level and what it allows, by the manual."""
    alpha = 0.36 * 0.05 * 0.2 ** (number - 1)
    most = min(1, loss + (norm.isf(alpha) + 2.5) * 0.01 * 1.5 ** (number - 1))
    return (
        next(t for t in count(1) if most * (1 - alpha ** (1 / t)) < 0.01),
        alpha,
        most,
    )


# Certificates are verified by this schedule, so it must never change.
@pytest.mark.parametrize(("true", "n_rounds"), [(0.1, 1), (0.13, 2), (0.16, 3)])
def test_rounds_follow_the_schedule_until_one_passes(true, n_rounds):
    stopper = run_to_the_stop(audited(lambda position, alpha: true), 0.08)
    assert [each.passed for each in stopper.rounds] == [False] * (n_rounds - 1) + [True]
    for number, each in enumerate(stopper.rounds, start=1):
        assert (each.number, each.position, each.ceiling) == (number, 0, true)
        found = each.n_draws, each.alpha, each.allowed
        assert found == pytest.approx(scheduled(number, 0.08))
    assert stopper.passed_round == stopper.rounds[-1]
    assert stopper.n_draws == stopper.passed_round.n_draws
    assert stopper.audit_alpha == 2 * stopper.passed_round.alpha
    assert stopper.bound == 0.01


def test_all_the_levels_together_spend_at_most_delta():
    levels = []

    def ceiling(position, alpha):
        levels.append(alpha)
        return 1.0

    stopper = audited(ceiling, gamma=0.2, standard_error=0)
    for loss in np.linspace(0.1, 0, 400):
        stopper.update(loss)
    assert 0.99 * 0.05 < 2 * sum(levels) <= 0.05


def test_between_rounds_it_is_the_population_rule_at_a_tenth_of_delta():
    def ceiling(position, alpha):
        return 0.2 + alpha + position / 1_000

    stopper = audited(ceiling)
    population = SearchStopper(0.01, 0.005, "population", ceiling=ceiling)
    for loss in np.random.default_rng(0).uniform(0.05, 0.2, 60):
        stopper.update(loss)
        population.update(loss)
        assert stopper.bound == pytest.approx(population.bound)
        assert stopper.audit_alpha == pytest.approx(2 * population.audit_alpha)
    assert [each.passed for each in stopper.rounds] == [False]


def test_the_running_bound_can_stop_the_search_before_any_round():
    stopper = run_to_the_stop(audited(lambda position, alpha: 0.02), 0.3)
    assert (stopper.rounds, stopper.passed_round) == ((), None)
    assert stopper.bound < 0.01
    assert stopper.audit_alpha == pytest.approx(0.005 / 2)


def test_one_record_can_bring_several_rounds_due():
    stopper = audited(lambda position, alpha: 0.06 if position else 0.5)
    for _ in range(50):
        stopper.update(0.5)
    assert stopper.update(0.0)
    taken = [(r.number, r.n_draws, r.position, r.passed) for r in stopper.rounds]
    assert taken == [(1, 51, 50, False), (2, 51, 50, True)]


def test_a_passed_round_certifies_its_own_incumbent_and_no_later_one():
    stopper = audited(lambda position, alpha: 0.13 if position else 0.1)
    run_to_the_stop(stopper, 0.08)
    assert stopper.update(0.08)
    assert not stopper.update(0.079)
    assert stopper.passed_round is None
    assert stopper.bound > 0.01
    assert stopper.audit_alpha == pytest.approx(0.005 / 6)
    assert run_to_the_stop(stopper, 0.079).passed_round.number == 2


def test_what_the_audit_showed_never_moves_a_round():
    """So a round that falls on a certified incumbent is not saved for the next."""
    losses = [0.08] * 100 + [0.07] * 200

    def times(first_ceiling):
        stopper = audited(lambda position, alpha: 0.5 if position else first_ceiling)
        for loss in losses:
            stopper.update(loss)
        return {each.number: each.n_draws for each in stopper.rounds}

    failing, passing = times(0.5), times(0.1)
    assert list(failing) == [1, 2, 3, 4]
    assert passing == {number: failing[number] for number in (1, 3, 4)}


@pytest.mark.parametrize("initial_gamma", [0.005, 0.02])
def test_a_changed_gamma_leaves_only_the_running_bound(initial_gamma):
    def ceiling(position, alpha):
        return 0.1

    stopper = audited(ceiling, initial_gamma=initial_gamma)
    assert stopper.to_next_round is None
    population = SearchStopper(0.01, 0.005, "population", ceiling=ceiling)
    assert run_to_the_stop(stopper, 0.08).rounds == ()
    assert stopper.n_draws == run_to_the_stop(population, 0.08).n_draws


@pytest.mark.parametrize("standard_error", [0, 0.01, 0.1, np.inf])
def test_an_audit_that_shows_nothing_ends_at_the_stated_limit(standard_error):
    stopper = audited(lambda position, alpha: 1.0, 0.05, standard_error)
    limit = stopper.max_remaining
    most = max_models(0.05, rule="audited")
    assert limit == most if standard_error <= 0.01 else limit < most
    while not stopper.update(0.0):
        assert stopper.n_draws + stopper.max_remaining == limit
    assert (stopper.n_draws, stopper.max_remaining) == (limit, 0)


def test_it_counts_down_to_the_next_round():
    stopper = audited(lambda position, alpha: 0.13)
    while not stopper.update(0.08):
        due = scheduled(len(stopper.rounds) + 1, 0.08)[0]
        assert stopper.n_draws + stopper.to_next_round == due
    assert stopper.to_next_round is None


def test_a_look_that_fails_leaves_the_stopper_as_it_was():
    answers = iter([0.5, 0.06, 0.06, np.nan, 0.06, 0.06, 0.06])
    stopper = audited(lambda position, alpha: next(answers))
    for _ in range(50):
        stopper.update(0.5)
    before = stopper.bound, stopper.audit_alpha
    with pytest.raises(ValueError, match="ceiling on the true loss must be"):
        stopper.update(0.0)
    assert (stopper.bound, stopper.audit_alpha) == before
    assert (stopper.n_draws, stopper.best_index, stopper.rounds) == (50, 0, ())
    assert stopper.update(0.0)
    assert len(stopper.rounds) == 2


@pytest.mark.parametrize("standard_error", [None, np.nan, -0.01, "0.01"])
def test_a_standard_error_is_required(standard_error):
    with pytest.raises(ValueError, match="standard error, which must be a number"):
        audited(lambda position, alpha: 1.0, standard_error=standard_error)


def count_wrong(models, noise, n_searches, **options):
    stops = searches("audited", models, noise, n_searches, **options)
    return sum(stop.is_wrong for stop in stops)


def test_it_comes_close_to_its_share_of_delta_when_a_rare_draw_is_perfect():
    """The audit is all but exact, so the first round's draws carry the risk."""
    wrong = count_wrong(Models.rarely_perfect(0.3, 0.3), 0.0002, 1_500)
    assert 0.25 * DELTA <= wrong / 1_500 <= 0.45 * DELTA


# The first two margins are 0.04 and 0.07.
@pytest.mark.parametrize("true", [0.021, 0.03, 0.04, 0.07, 0.15])
def test_it_holds_however_far_the_true_loss_is_above_the_measured_one(true):
    models = Models.rarely_perfect(0.001, true + 0.001)
    assert count_wrong(models, 0.01, 400) <= DELTA * 400


def test_the_same_simulation_fails_without_the_look_at_the_audit():
    models = Models.rarely_perfect(0.001, 0.151)
    assert count_wrong(models, 0.01, 400, looks=False) > 2 * allowed(400)


def test_the_reported_interval_covers_wherever_the_search_stops():
    rng = np.random.default_rng(0)
    true = rng.normal(0.2, 0.03, 2_000)
    flattered = Models(np.abs(true + rng.normal(0, 0.045, 2_000)), true)
    # Here the audit is so much better than expected that no round is waited for.
    wronged = Models(true + 0.1, true / 2)
    stops = searches("audited", flattered, 0.02, 500)
    stops += searches("audited", wronged, 0.02, 200)

    def ending(stop):
        return getattr(stop.stopper.passed_round, "number", "running bound")

    def misses(level):
        return Counter(
            ending(stop)
            for stop in stops
            if abs(stop.audited - stop.true) > 0.02 * norm.isf(level(stop) / 2)
        )

    shares = {"running bound": 0.1, 1: 0.72, 2: 0.144, 3: 0.0288}
    assert all(Counter(map(ending, stops))[each] >= 20 for each in shares)
    reported = misses(lambda stop: stop.stopper.audit_alpha)
    assert reported.total() <= DELTA * 700
    assert all(reported[each] <= allowed(700, shares[each] * DELTA) for each in shares)
    assert misses(lambda stop: DELTA)[2] > allowed(700, shares[2] * DELTA)
