import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import loguniform
from sklearn.linear_model import LogisticRegression

from ldasearch import Attribute, GapPenalizedClassifier, LDASearchCV
from tests.models.test_penalty import Witness, applicants
from tests.people import AGE, PROXY, RACE, SEX, one_hot, people


def taught(y, groups, penalty=0.1, **options):
    """Return the labels and the weights that the model inside was given."""
    model = GapPenalizedClassifier(Witness(), penalty, **options)
    inner = model.fit(np.zeros((len(y), 1)), y, groups).estimator_
    return inner.y_, inner.weight_


def selects(X, y, groups, penalty, **options):
    model = GapPenalizedClassifier(LogisticRegression(), penalty, **options)
    scores = model.fit(X, y, groups).decision_function(X)
    return pd.Series(scores > np.quantile(scores, 1 - np.mean(y)))


def test_one_attribute_is_priced_as_its_bare_column_is():
    _, y, frame = people()
    assert_allclose(taught(y, frame, attributes=[SEX])[1], taught(y, frame["sex"])[1])


@pytest.mark.parametrize("prices", [None, {"race: black": 1, "sex: F": 0.3}])
def test_one_hot_probabilities_are_priced_as_labels_are(prices):
    _, y, frame = people()
    _, labelled = taught(y, frame, attributes=[RACE, SEX], prices=prices)
    _, guessed = taught(y, one_hot(frame), attributes=[PROXY, SEX], prices=prices)
    assert_array_equal(guessed, labelled)


def test_a_row_is_charged_by_its_chance_of_being_in_the_group():
    _, y, frame = people()
    proxy = Attribute("race", probabilities=["white", "black"], reference="white")
    _, weight = taught(y, frame, 1e-3, attributes=[proxy])
    reward = 1e-3 * (
        frame.black / frame.black.mean() - frame.white / frame.white.mean()
    )
    assert np.ptp((weight / (1 + reward))[y == 1]) < 1e-6


def test_the_true_gap_falls_when_race_is_known_only_as_probabilities():
    X, y, frame = people(8000)
    before, after = (
        selects(X, y, frame, penalty, attributes=[PROXY]).groupby(frame.race).mean()
        for penalty in (0, 1)
    )
    assert after.white - after.black < 0.85 * (before.white - before.black)


def test_comparisons_out_of_focus_have_no_price():
    _, y, frame = people()
    _, alone = taught(y, frame, attributes=[RACE])
    assert_allclose(taught(y, frame, attributes=[RACE, AGE])[1], alone)


def test_a_shortfall_puts_no_price_on_a_group_that_is_ahead():
    _, y, frame = people()
    options = {"attributes": [Attribute("sex", reference="F")]}
    assert_allclose(taught(y, frame, disparity="shortfall", **options)[1], 1)
    assert np.ptp(taught(y, frame, **options)[1]) > 0.1


@pytest.mark.parametrize(("attribute", "group"), [("race", "black"), ("sex", "F")])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_price_moves_its_own_group_in_its_own_direction(attribute, group, sign):
    X, y, frame = people(8000)
    options = {"attributes": [RACE, SEX], "prices": {f"{attribute}: {group}": sign}}
    before, after = (selects(X, y, frame, each, **options) for each in (0, 1))
    assert sign * (after * 1 - before)[frame[attribute] == group].mean() > 0.003


def test_a_price_raises_the_favourable_label_whichever_that_is():
    _, y, group = applicants()
    words = np.where(y == 1, "approved", "denied")
    labels, weight = taught(words, group, 2, prices={0: 1}, pos_label="approved")
    numbers, expected = taught(y, group, 2, prices={0: 1})
    assert_allclose(weight, expected)
    assert_array_equal(labels == "approved", numbers)


def test_only_a_high_stated_price_reverses_labels_and_it_can_close_any_gap():
    X, y, frame = people(8000)
    prices = {"black": 1}
    assert_array_equal(taught(y, frame.race, 0.3, prices=prices)[0], y)
    assert_array_equal(taught(y, frame.race, 50)[0], y)
    labels, weight = taught(y, frame.race, 2, prices=prices)
    assert labels[frame.race == "black"].all()
    assert 0 < weight.min() <= weight.max() <= 5

    levelled, rising = (
        selects(X, y, frame.race, 2, prices=each).groupby(frame.race).mean()
        for each in (None, prices)
    )
    assert rising.white - rising.black < 0 < levelled.white - levelled.black


def unequal_errors(n=8000):
    """The groups deserve alike, but the feature that shows it is lower in one."""
    rng = np.random.RandomState(0)
    group, y = rng.randint(2, size=(2, n))
    shown = 2 * y - 1.5 * group + rng.normal(size=n)
    return np.column_stack([shown, group + rng.normal(size=n)]), y, group


@pytest.mark.parametrize(
    ("disparity", "outcomes"), [("equal_opportunity", [1]), ("equalized_odds", [0, 1])]
)
def test_error_rates_are_priced_even_where_the_labels_have_no_gap(disparity, outcomes):
    X, y, group = unequal_errors()

    def widest(penalty, **options):
        rates = selects(X, y, group, penalty, **options).groupby([y, group]).mean()
        return max(abs(rates[each, 0] - rates[each, 1]) for each in outcomes)

    assert min(widest(p, disparity=disparity) for p in (0.3, 0.5, 0.8)) < widest(0) / 2


def test_equal_opportunity_charges_only_those_who_deserve_it():
    _, y, group = applicants()
    _, weight = taught(y, group, disparity="equal_opportunity", prices={0: 1})
    assert_allclose(weight[y == 0], 1)
    assert weight[(y == 1) & (group == 0)].min() > 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "priced"),
    [({}, None), ({"attributes": [Attribute("g", reference=0)]}, "equalized_odds")],
    ids=["as released", "attributes"],
)
def test_a_search_hands_its_measure_down_only_with_attributes(options, priced):
    X, y, group = unequal_errors(2000)
    search = LDASearchCV(
        GapPenalizedClassifier(LogisticRegression()),
        {"penalty": loguniform(0.02, 0.1)},
        disparity="equalized_odds",
        tolerance=0.1,
        gamma=0.5,
        random_state=0,
        **options,
    )
    search.fit(X, y, sensitive_features=pd.DataFrame({"g": group}))
    assert search.best_estimator_.disparity == priced
