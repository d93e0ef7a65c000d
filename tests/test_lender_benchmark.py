import numpy as np
import pandas as pd
import pytest

from benchmarks.lender.__main__ import main, summarise
from benchmarks.lender._applications import Applications
from benchmarks.lender._hidden_race import (
    hidden_race,
    simulate_probability,
    with_probabilities,
)
from ldasearch.datasets import make_loans
from tests.lightgbm_if_any import needs_lightgbm


def test_the_simulated_probability_is_calibrated_and_adds_to_the_tract():
    rng = np.random.default_rng(0)
    tract = pd.Series(rng.integers(50, size=50_000))
    is_black = rng.random(len(tract)) < tract / 100
    chance = simulate_probability(is_black, tract, seed=0)
    error = (is_black - chance).groupby(pd.qcut(chance, 8))
    assert (error.mean().abs() < 4 * error.sem()).all()
    assert np.mean((is_black - chance) ** 2) < 0.7 * np.mean(
        (is_black - tract / 100) ** 2
    )


@needs_lightgbm
def test_hidden_race_gives_a_row_for_each_model_and_a_weighted_gap_that_is_too_small():
    loans = make_loans(4_000, random_state=0)
    people = loans.hidden[["race"]].apply(lambda race: race.str.title())
    applications = Applications(loans.data, loans.target.notna().astype(int), people)
    hidden = with_probabilities(applications, pd.Series(np.zeros(4_000)), seed=0)
    baseline, *_ = results = list(hidden_race(hidden, seed=0, gamma=0.5))
    assert 0 < baseline["weighted gap"] < baseline["true gap"]
    lines = summarise(results).splitlines()
    assert lines[2].startswith(f"| baseline | {baseline['true gap']:.3f} |")
    assert [line.endswith("| 1 of 1 |") for line in lines[2:]] == [False, True, True]


def test_a_folder_without_the_data_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
    assert "has no hmda_2017_arkansas.zip" in capsys.readouterr().err
