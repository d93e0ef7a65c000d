"""Seeded simulations of whole searches."""

import numpy as np
import pytest
from sklearn.preprocessing import OrdinalEncoder
from sklearn.tree import DecisionTreeClassifier

from ldasearch import LDASearchCV
from ldasearch.datasets import load_adult

pytestmark = pytest.mark.filterwarnings("ignore:The search is not certified")


def test_on_adult_the_winner_beats_the_average_draw_and_the_audit_covers_it():
    adult = load_adult()
    X = OrdinalEncoder(encoded_missing_value=-1).fit_transform(adult.data).astype("f4")
    y, male = adult.target.to_numpy(), (adult.frame["sex"] == "Male").to_numpy()
    model = DecisionTreeClassifier(max_depth=6, max_features=5, min_samples_leaf=10)

    def true_gap(fitted, rows):
        decisions = fitted.predict(X[rows])
        return abs(decisions[male[rows]].mean() - decisions[~male[rows]].mean())

    runs, delta = 30, 0.2
    winners, typical, missed = [], [], 0
    for seed in range(runs):
        order = np.random.RandomState(seed).permutation(len(y))
        seen, unseen = order[:4000], order[4000:]
        search = LDASearchCV(
            model, gamma=1e-6, delta=delta, tolerance=0.015, random_state=seed
        )
        search.set_params(max_iter=16).fit(
            X[seen], y[seen], sensitive_features=male[seen]
        )
        winners.append(true_gap(search, unseen))
        low, high = search.certificate_.audit.disparity_interval
        missed += not low <= winners[-1] <= high

        # The first accepted draw is an average one.
        first = np.argmax(search.cv_results_["status"] == "accepted")
        search.set_params(max_iter=first + 1)
        search.fit(X[seen], y[seen], sensitive_features=male[seen])
        typical.append(true_gap(search, unseen))

    gain = np.subtract(typical, winners)
    assert gain.mean() > 3 * gain.std() / np.sqrt(runs)
    assert missed <= delta * runs
