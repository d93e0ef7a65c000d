"""Hide race behind a simulated probability, and see what each estimate then says."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.lender._applications import Applications, make_model
from ldasearch import Attribute, disparity_table, make_search

# How far apart the two groups' simulated surnames lie, in standard deviations.
SURNAME_SEPARATION = 1.7

KNOWN = Attribute("race", reference="White")
HIDDEN = Attribute("race", probabilities=["White", "Black"], reference="White")


def simulate_probability(is_black: pd.Series, tract: pd.Series, seed: int) -> pd.Series:
    """Return the chance of being Black, given the tract and a made-up surname.

    This is Bayes's rule with the true prior and the true likelihood, so it is
    calibrated. A real proxy is not, and the surname of one may bear on the outcome.
    """
    prior = is_black.groupby(tract).transform("mean")
    noise = np.random.default_rng(seed).normal(size=len(is_black))
    surname = SURNAME_SEPARATION * (is_black - 0.5) + noise
    for_black = prior * np.exp(SURNAME_SEPARATION * surname)
    return for_black / (for_black + 1 - prior)


def with_probabilities(
    applications: Applications, tract: pd.Series, seed: int
) -> Applications:
    """Keep White and Black applicants, with their race and its probabilities."""
    rows = np.flatnonzero(applications.people["race"].isin(["White", "Black"]))
    kept = applications.take(rows)
    race = kept.people["race"]
    black = simulate_probability(race == "Black", tract.iloc[rows], seed)
    people = pd.DataFrame({"race": race, "White": 1 - black, "Black": black})
    return Applications(kept.X, kept.y, people)


def hidden_race(
    applications: Applications, seed: int, gamma: float
) -> Iterator[dict[str, Any]]:
    """Yield the three gaps on test rows of the baseline, and of each winner."""
    given, test = applications.split(seed)
    for name, attribute in [("probabilities", HIDDEN), ("true race", KNOWN)]:
        search = make_search(
            make_model(),
            blind=False,
            attributes=[attribute],
            disparity="shortfall",
            gamma=gamma,
            random_state=seed,
        )
        people = given.people[list(attribute.sources)]
        search.fit(given.X, given.y, sensitive_features=people)
        if attribute is HIDDEN:
            yield {"model": "baseline", **_measure(search.baseline_estimator_, test)}
        yield {
            "model": f"penalty, on {name}",
            **_measure(search, test),
            "fits": search.n_iter_,
            "certified": search.certificate_.certified,
        }


def _measure(model: Any, test: Applications) -> dict[str, float]:
    selected = model.predict(test.X) == 1

    def gap(attribute: Attribute, column: str) -> float:
        table = disparity_table(selected, test.people, [attribute]).set_index("group")
        return table.loc["White", column] - table.loc["Black", column]

    return {
        "true gap": gap(KNOWN, "rate"),
        "weighted gap": gap(HIDDEN, "rate"),
        "linear gap": gap(HIDDEN, "rate_linear"),
        "accuracy": (selected == test.y).mean(),
    }
