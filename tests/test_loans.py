import numpy as np
import pandas as pd
import pytest

from ldasearch.datasets import make_loans


@pytest.fixture(scope="module")
def loans():
    return make_loans(40_000, random_state=0)


@pytest.mark.parametrize("race", ["white", "black", "hispanic", "api"])
def test_the_probabilities_are_calibrated(loans, race):
    chance = loans.sensitive_features[race]
    bins = pd.cut(chance, [-1, 0.05, 0.3, 0.7, 0.95, 1])
    error = ((loans.hidden["race"] == race) - chance).groupby(bins, observed=True)
    assert (error.mean().abs() < 4 * error.sem()).all()


def test_only_those_whom_the_score_approved_have_an_outcome(loans):
    declined = loans.target.isna()
    scores = loans.baseline_scores
    assert scores[declined].max() < scores[~declined].min()
    assert (loans.target == loans.hidden["repaid"])[~declined].all()


def test_a_seed_fixes_the_applications():
    first, again, other = (make_loans(5, random_state=s).data for s in (1, 1, 2))
    assert first.equals(again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("n_samples", [0, 2.5, True, "10"])
def test_a_bad_size_is_refused(n_samples):
    with pytest.raises(ValueError, match="n_samples must be a whole number"):
        make_loans(n_samples)
