"""Seeded simulations: each interval covers the truth as often as it says."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, binomtest

from ldasearch.disparity._box import exact_interval, exact_range
from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._errors import standard_error
from ldasearch.disparity._groups import encode_groups
from ldasearch.disparity._measures import CustomMeasure, Measure
from ldasearch.disparity._paired import (
    compare,
)

ALPHA = 0.1
RUNS = 200
# More misses than this would happen to a valid interval once in a thousand times.
MOST_MISSES = binom.isf(0.001, RUNS, ALPHA)


def cohort_of(codes, truth, weights=None, clusters=None):
    return Cohort(truth, encode_groups(codes, codes), weights, clusters)


def true_value(measure, rates):
    return measure.of_tally(np.array([[[1 - r, r]] * 2 for r in rates]))


def misses(measure, sizes, after, before, *, cluster=1, weighted=False, aware=True):
    """Count the runs in which each of the three intervals misses its true value."""
    rng = np.random.RandomState(0)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    clusters = np.arange(len(codes)) // cluster
    plain = Measure.between(
        getattr(measure, "name", "gap"), measure.groups, measure.reference
    )
    ours, theirs = true_value(plain, after), true_value(plain, before)
    counts = np.zeros(3)
    for seed in range(RUNS):
        # Members of a cluster share their luck, and the two models mostly do.
        luck, other = rng.uniform(size=(2, len(codes)))[:, clusters]
        other = np.where(rng.uniform(size=len(codes))[clusters] < 0.8, luck, other)
        weights = rng.lognormal(0, 1.2, len(codes)) if weighted else None
        truth = rng.uniform(size=len(codes)) < 0.5
        known = clusters if cluster > 1 and aware else None
        found = compare(
            measure,
            cohort_of(codes, truth, weights, known),
            luck < np.take(after, codes),
            other < np.take(before, codes),
            ALPHA,
            seed,
        )
        intervals = found.chosen, found.baseline, found.reduction
        for i, value in enumerate([ours, theirs, theirs - ours]):
            counts[i] += not intervals[i][0] - 1e-12 <= value <= intervals[i][1] + 1e-12
    return counts


TWO, FOUR = (0, 1), (0, 1, 2, 3)


@pytest.mark.parametrize(
    ("measure", "sizes", "after", "before", "design"),
    [
        (Measure.between("gap", TWO), [900, 200], [0.2, 0.2], [0.3, 0.1], {}),
        (Measure.between("gap", TWO), [400, 30], [0.2, 0.05], [0.2, 0.05], {}),
        (Measure.between("gap", FOUR), [300, 60, 40, 30], [0.3] * 4, [0.3] * 4, {}),
        (
            Measure.between("gap", FOUR, 0),
            [200] * 4,
            [0.3, 0.2, 0.4, 0.3],
            [0.5] * 4,
            {},
        ),
        (Measure.between("shortfall", TWO, 0), [300, 80], [0.2, 0.3], [0.3, 0.2], {}),
        (Measure.between("relative_gap", TWO), [500, 90], [0.2, 0.18], [0.25, 0.1], {}),
        (
            Measure.between("equalized_odds", TWO),
            [500, 150],
            [0.4, 0.4],
            [0.5, 0.3],
            {},
        ),
        (
            Measure.between("gap", TWO),
            [600, 200],
            [0.2, 0.2],
            [0.3, 0.1],
            {"weighted": True},
        ),
        (
            Measure.between("gap", TWO),
            [800, 300],
            [0.3, 0.3],
            [0.4, 0.2],
            {"cluster": 20},
        ),
    ],
)
def test_intervals_cover_also_near_zero(measure, sizes, after, before, design):
    assert misses(measure, sizes, after, before, **design).max() <= MOST_MISSES


def test_ignoring_clusters_would_fail_that_test():
    design = {"cluster": 20, "aware": False}
    counts = misses(
        Measure.between("gap", TWO), [800, 300], [0.3, 0.3], [0.4, 0.2], **design
    )
    assert counts.min() > MOST_MISSES


def test_the_bootstrap_for_a_function_covers_and_respects_clusters(monkeypatch):
    def gap(y_true, y_pred, *, sensitive_features):
        first = sensitive_features == "0"
        return abs(y_pred[first].mean() - y_pred[~first].mean())

    monkeypatch.setattr(f"{__name__}.RUNS", 40)
    counts = misses(
        CustomMeasure(gap, TWO), [160] * 2, [0.4] * 2, [0.6, 0.3], cluster=8
    )
    assert counts.max() <= binom.isf(0.001, 40, ALPHA)


def test_pairing_finds_a_reduction_that_separate_intervals_would_miss():
    codes = np.repeat([0, 1], 1000)
    luck = np.random.RandomState(0).uniform(size=2000)
    after, before = (
        luck < np.take(rates, codes) for rates in ([0.4, 0.3], [0.42, 0.28])
    )
    found = compare(
        Measure.between("gap", TWO), cohort_of(codes, after), after, before, 0.05, 0
    )
    assert found.chosen[1] > found.baseline[0]
    assert 0 < found.reduction[0] < 0.04 < found.reduction[1] < 0.07


@pytest.mark.parametrize(("k", "n"), [(0, 12), (3, 12), (12, 12), (170, 1700)])
def test_exact_intervals_are_clopper_and_pearsons(k, n):
    expected = binomtest(k, n).proportion_ci(0.95, method="exact")
    np.testing.assert_allclose(exact_interval(k, n, 0.05), expected, atol=1e-9)


@pytest.mark.parametrize(
    "measure",
    [
        Measure.between("gap", (0, 1, 2)),
        Measure.between("gap", (0, 1, 2), 1),
        Measure.between("shortfall", (0, 1, 2), 2),
        Measure.between("relative_gap", (0, 1, 2)),
        Measure.between("relative_gap", (0, 1, 2), 2),
    ],
)
def test_the_interval_is_the_range_of_the_measure_over_the_box(measure):
    selected, total = np.array([40, 12, 240]), np.array([400, 40, 400])
    counts = np.array(
        [[[n - k, k], [0, 0]] for k, n in zip(selected, total, strict=True)]
    )
    sides = zip(*exact_interval(selected, total, 0.05 / 3), strict=True)
    (a, b, c) = sides
    box = itertools.product(a, np.linspace(*b, 201), c)
    values = [true_value(measure, rates) for rates in box]
    expected = min(values), max(values)
    assert exact_range(measure, counts, 0.05) == pytest.approx(expected, abs=2e-3)


def test_a_group_with_no_rows_may_have_any_rate():
    counts = np.array([[[70, 30], [0, 0]], [[0, 0], [0, 0]]])
    low, high = exact_range(Measure.between("gap", TWO), counts, 0.05)
    assert low == 0
    assert high > 0.7


@pytest.mark.parametrize("name", ["gap", "relative_gap"])
def test_the_standard_error_is_the_spread_of_the_measured_disparity(name):
    rng, codes = np.random.RandomState(0), np.repeat([0, 1], [900, 200])
    measure, cohort = Measure.between(name, TWO), cohort_of(codes, codes > 0)
    runs = rng.uniform(size=(400, len(codes))) < np.take([0.5, 0.25], codes)
    spread = np.std([measure(cohort, decisions) for decisions in runs])
    error, dominant = standard_error(measure, cohort, runs[0], 0)
    assert error == pytest.approx(spread, rel=0.12)
    assert dominant == 1
