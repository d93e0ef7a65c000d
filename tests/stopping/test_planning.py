import numpy as np
import pytest

from ldasearch.stopping import Anytime, MinimumLoss, gamma_from_costs, max_models
from ldasearch.stopping._search_stopper import SearchStopper

RULES = ["anytime", "iterated_log", "targeted", "adaptive", "population"]


@pytest.mark.parametrize("disparity", [1.0, 0.08, 0.001])
@pytest.mark.parametrize("rule", RULES)
def test_max_models_is_the_length_of_the_unluckiest_search(rule, disparity):
    stopper = SearchStopper(0.02, 0.1, rule, ceiling=lambda index, alpha: 1.0)
    while not stopper.update(disparity):
        pass
    limit = max_models(0.02, delta=0.1, rule=rule, disparity=disparity)
    assert limit == stopper.n_draws


@pytest.mark.parametrize("rule", RULES)
def test_max_models_answers_at_the_ends_of_its_ranges(rule):
    assert 1e102 < max_models(1e-100, delta=1e-100, rule=rule) < 1e103
    assert max_models(0.999, delta=0.999, rule=rule) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0}, "gamma must be"),
        ({"delta": 95}, "delta must be"),
        ({"disparity": 8}, "disparity must be .* 8 percentage points"),
        ({"disparity": np.nan}, "disparity must be"),
        ({"disparity": 0.01, "rule": Anytime(MinimumLoss(0.02))}, "refutes"),
    ],
)
def test_max_models_refuses_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        max_models(**{"gamma": 0.01, **options})


def test_a_model_that_costs_what_a_point_is_worth_must_gain_a_point():
    assert gamma_from_costs(200, 200) == 0.01
    assert gamma_from_costs(cost_per_model=20, value_per_point=200) == 0.001


@pytest.mark.parametrize(
    ("cost", "value", "message"),
    [
        (0, 100, "cost_per_model must be a finite number above 0"),
        ("$5", 100, "without a currency sign"),
        (5, -1, "value_per_point must be"),
        (5, np.inf, "value_per_point must be"),
        (np.nan, 100, "cost_per_model must be"),
        (100, 1, "no search pays"),
    ],
)
def test_gamma_from_costs_refuses_bad_input(cost, value, message):
    with pytest.raises(ValueError, match=message):
        gamma_from_costs(cost, value)
