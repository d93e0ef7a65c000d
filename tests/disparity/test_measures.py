from dataclasses import replace

import numpy as np
import pytest
from fairlearn import metrics
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._groups import encode_groups
from ldasearch.disparity._measures import MEASURES, Measure
from tests.people import AGE, RACE, SEX, people

FAIRLEARN = {
    "gap": metrics.demographic_parity_difference,
    "relative_gap": lambda *a, **k: 1 - metrics.demographic_parity_ratio(*a, **k),
    "equal_opportunity": metrics.equal_opportunity_difference,
    "equalized_odds": metrics.equalized_odds_difference,
}


def measure(name, truth, decisions, group, weights=None, reference=None):
    groups = encode_groups(group, truth)
    cohort = Cohort(np.array(truth, dtype=bool), groups, weights)
    every = tuple(range(len(groups.names)))
    return Measure.between(name, every, reference)(
        cohort, np.array(decisions, dtype=bool)
    )


@st.composite
def samples(draw):
    """Rows in which every group has both outcomes, so that every rate is defined."""
    n_groups = draw(st.integers(2, 5))
    cells = [(group, truth) for group in range(n_groups) for truth in (0, 1)]
    cells += draw(st.lists(st.sampled_from(cells), max_size=30))
    size = {"min_size": len(cells), "max_size": len(cells)}
    decisions = draw(st.lists(st.integers(0, 1), **size))
    assume(any(decisions))
    weights = draw(st.none() | st.lists(st.floats(0.1, 9), **size).map(np.array))
    group, truth = np.array(cells).T
    return truth, np.array(decisions), group, weights


@pytest.mark.parametrize("name", FAIRLEARN)
@settings(derandomize=True, deadline=None, max_examples=20)
@given(samples())
def test_each_measure_matches_fairlearn(name, sample):
    truth, decisions, group, weights = sample
    # Fairlearn cannot weight a group of one row, and there is none.
    expected = FAIRLEARN[name](
        truth, decisions, sensitive_features=group, sample_weight=weights
    )
    assert measure(name, *sample) == pytest.approx(expected, abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(samples())
def test_measures_from_a_reference_match_fairlearns_rates(sample):
    truth, decisions, group, weights = sample
    rates = metrics.MetricFrame(
        metrics={"all": metrics.selection_rate, "true": metrics.true_positive_rate},
        y_true=truth,
        y_pred=decisions,
        sensitive_features=group,
        sample_params={name: {"sample_weight": weights} for name in ("all", "true")},
    ).by_group
    below = rates.iloc[0] - rates.iloc[1:]
    for name, expected in [
        ("gap", below["all"].abs().max()),
        ("shortfall", max(0, below["all"].max())),
        ("equal_opportunity", below["true"].abs().max()),
    ]:
        assert measure(name, *sample, reference=0) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "truth", "decisions", "reference"),
    [
        ("equal_opportunity", [1, 1, 0, 0], [1, 0, 1, 0], None),
        ("equalized_odds", [1, 1, 1, 0], [1, 0, 1, 0], None),
        ("relative_gap", [1, 0, 1, 0], [0, 0, 0, 0], None),
        ("relative_gap", [1, 0, 1, 0], [0, 0, 1, 0], 0),
    ],
)
def test_an_undefined_rate_gives_nan_and_not_zero(name, truth, decisions, reference):
    assert np.isnan(measure(name, truth, decisions, list("aabb"), None, reference))


def test_a_group_with_nobody_selected_has_the_largest_relative_gap():
    assert measure("relative_gap", [1, 0, 1, 0], [0, 0, 1, 0], list("aabb")) == 1


def test_a_group_without_weight_has_no_rate():
    weights = np.array([0.0, 0, 1, 1])
    assert np.isnan(measure("gap", [1, 0, 1, 0], [1, 0, 1, 0], list("aabb"), weights))


@pytest.mark.parametrize("name", MEASURES)
def test_attributes_side_by_side_have_the_values_that_each_has_alone(name):
    X, y, frame = people(600)
    decisions, age = X[:, 2] > 0, replace(AGE, reference=None)
    groups = encode_groups(frame, X, [replace(RACE, focus=["black"]), SEX, age])
    together, cohort = Measure(name, groups.comparisons), Cohort(y == 1, groups)

    def alone(column, other=None, reference=None):
        rows = frame[column].isin([other, reference]) if other else frame.index >= 0
        codes = frame[column][rows] != (reference or "young")
        return measure(name, y[rows], decisions[rows], codes, None, other and 0)

    expected = [alone("race", each, "white") for each in ("asian", "black")]
    expected += [alone("sex", "F", "M"), alone("age")]
    assert together.values(cohort.tally(decisions)).tolist() == expected
    assert together(cohort, decisions) == max(expected[1:3]) < expected[3]


def test_a_group_above_its_reference_has_a_negative_contrast_and_no_shortfall():
    tally = np.array([[[6, 4]], [[9, 1]], [[5, 5]]])
    shortfall = Measure.between("shortfall", range(3), 0)
    assert shortfall.signed(tally) == pytest.approx([0.3, -0.1])
    assert shortfall.values(tally) == pytest.approx([0.3, 0])


@pytest.mark.parametrize("name", MEASURES)
def test_rows_without_an_outcome_count_only_where_none_is_needed(name):
    X, y, frame = people(600)
    decisions, booked = X[:, 0] > 0, X[:, 0] + X[:, 1] > 0
    groups = encode_groups(frame.sex, X)
    found = Measure.between(name, (0, 1), 1)
    rows = booked if found.uses_truth else slice(None)
    expected = measure(name, y[rows], decisions[rows], frame.sex[rows], None, 1)
    cohort = Cohort((y == 1) & booked, groups, has_outcome=booked)
    assert found(cohort, decisions) == expected
