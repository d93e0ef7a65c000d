"""A search in which no random draw can be accepted."""

import pytest
from sklearn.exceptions import ConvergenceWarning

from ldasearch import Attribute, GapPenalizedClassifier
from tests.people import people
from tests.samples import Blind, Linear, make_search, run_search


class NeedsEveryRow(Linear):
    """Is useless unless it is trained on all 900 training rows."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y if len(y) >= 900 else 1 - y, sample_weight)


@pytest.mark.parametrize("rule", ["anytime", "audited"])
def test_the_guided_winner_is_kept_but_not_certified(rule):
    model, space = GapPenalizedClassifier(NeedsEveryRow()), {"penalty": [0.05, 0.1]}
    with pytest.warns(ConvergenceWarning, match="none of 100 random draws"):
        search = run_search(model, space, n_guided=3, rule=rule)
    c = search.certificate_
    assert (c.stop_reason, c.certified, c.bound) == ("none_accepted", False, 1)
    assert (c.n_accepted, c.n_rejected) == (0, 100)
    assert search.cv_results_["guided"][search.best_index_]
    assert c.audit.score > 0.7
    assert c.verify()
    assert "NOT CERTIFIED: none of the models drawn at random" in c.to_html().replace(
        "</strong>", ""
    )


def test_a_guard_that_nothing_passes_is_named_with_its_comparison():
    X, y, frame = people()
    options = {"attributes": [Attribute("race", reference="white")], "max_iter": 3}
    search = make_search(Linear(), baseline=Blind(), min_score=0.6, **options)
    with pytest.raises(
        ValueError, match=r"3 made a comparison .* 'race: black vs white'"
    ):
        search.fit(X, y, sensitive_features=frame)
