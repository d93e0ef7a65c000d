"""Three groups against White applicants, and women against men, in one search."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks.lender._applications import Applications, make_model
from ldasearch import Attribute, disparity_table, make_search

ATTRIBUTES = [
    Attribute("ethnicity", reference="White", focus=["Black", "Hispanic", "Asian"]),
    Attribute("sex", reference="Male"),
]
_SHOWN = ["Black", "Hispanic", "Asian", "Female"]


def side_by_side(
    applications: Applications, seed: int, gamma: float
) -> Iterator[dict[str, Any]]:
    """Yield the impact ratios on test rows of the baseline, and of each winner."""
    given, test = applications.split(seed)
    for blind in (True, False):
        search = make_search(
            make_model(),
            blind=blind,
            attributes=ATTRIBUTES,
            disparity="shortfall",
            gamma=gamma,
            random_state=seed,
        )
        search.fit(given.X, given.y, sensitive_features=given.people)
        if blind:
            yield {"model": "baseline", **_measure(search.baseline_estimator_, test)}
        certificate = search.certificate_
        yield {
            "model": "blind" if blind else "penalty",
            **_measure(search, test),
            "fits": search.n_iter_,
            "certified": certificate.certified,
            "found": certificate.finding == "found",
        }


def _measure(model: Any, test: Applications) -> dict[str, float]:
    selected = model.predict(test.X) == 1
    table: pd.DataFrame = disparity_table(selected, test.people, ATTRIBUTES)
    ratios = table.set_index("group")["impact_ratio"]
    return {
        **ratios[_SHOWN],
        "accuracy": (selected == test.y).mean(),
        "selected": selected.mean(),
    }
