"""Three questions that need data or measures of their own."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.procedures._searches import guided
from benchmarks.procedures._tasks import Rows, load, make_model, split
from ldasearch import Attribute, disparity_table, make_search
from ldasearch.datasets import load_adult

ATTRIBUTES = [
    Attribute("race", reference="White", focus=["Black"]),
    Attribute("sex", reference="Male"),
    Attribute("age", reference="under 62"),
]
N_FEATURES, N_PROXIES = 300, 5
N_SAMPLED = 3000


def three_attributes(seed: int, folder: Path) -> dict[str, Any]:
    """Raise the impact ratios of Black people, women and older people at once."""
    adult = load_adult()
    age = np.where(adult.data["age"] >= 62, "62 and over", "under 62")
    people = adult.sensitive_features.astype(str).assign(age=age)
    parts, test = split(load("adult-sex", folder), seed)
    parts = parts.regrouped(lambda rows: people.loc[rows.X.index])
    options = {"attributes": ATTRIBUTES, "disparity": "relative_gap"}
    decide, facts = guided(parts, blind=False, **options)

    plain = make_model().fit(parts.train.X, parts.train.y)
    result: dict[str, Any] = {"tried": facts["tried"]}
    for model, selected in ("before", plain.predict(test.X)), ("after", decide(test.X)):
        table = disparity_table(selected == 1, people.loc[test.X.index], ATTRIBUTES)
        compared = table[table["group"] != table["reference"]].set_index("group")
        result[model] = compared["impact_ratio"].to_dict()
        result[model]["accuracy"] = float(np.mean(selected == test.y))
    return result


def wide_table(seed: int, folder: Path) -> dict[str, Any]:
    """Search blind among 300 features: 20 bear on the outcome, 5 of them by group."""
    rng = np.random.default_rng(seed)
    n_rows = 12_000
    is_behind = rng.random(n_rows) < 0.3
    X = rng.normal(size=(n_rows, N_FEATURES)).astype(np.float32)
    proxies, merits = np.split(rng.permutation(N_FEATURES)[:20], [N_PROXIES])
    X[:, proxies] -= 1.2 * is_behind[:, None]
    worth = X[:, merits] @ np.geomspace(1.5, 0.1, 15) + 0.15 * X[:, proxies].sum(axis=1)
    y = (worth + rng.logistic(size=n_rows) > 0).astype(int)
    frame = pd.DataFrame(X.round(1)).add_prefix("f")

    parts, test = split(Rows(frame, y, np.where(is_behind, "b", "a")), seed)
    decide, facts = guided(parts, blind=True)
    plain = make_model().fit(parts.train.X, parts.train.y)
    found = len(set(frame.columns[proxies]) & set(facts["dropped"]))
    return {
        "tried": facts["tried"],
        "found": found,
        "others": len(facts["dropped"]) - found,
        "before": test.measure(plain.predict(test.X)),
        "after": test.measure(decide(test.X)),
    }


def small_sample(seed: int, folder: Path, *, task: str, blind: bool) -> dict[str, Any]:
    """Search a small sample with and without the guide, and judge on all other rows.

    Each search runs to its own certificate, as a guided winner that was lucky on the
    validation set does its harm by ending the random draws early.
    """
    rows = load(task, folder)
    # Codes in an array, as a frame's overhead would be most of so small a fit.
    X = rows.X.apply(lambda c: c.cat.codes if c.dtype == "category" else c).to_numpy()
    order = np.random.default_rng(seed).permutation(len(X))
    sample, rest = order[:N_SAMPLED], order[N_SAMPLED:]
    model = make_model().set_params(n_estimators=20, num_leaves=8)
    result = {}
    for name, options in ("random", {"n_guided": 0}), ("guided", {}):
        search = make_search(
            model, blind=blind, gamma=0.03, random_state=seed, **options
        )
        search.fit(X[sample], rows.y[sample], sensitive_features=rows.group[sample])
        result[name] = rows.take(rest).measure(search.predict(X[rest]))
        result[name] |= {"measured": search.best_disparity_, "tried": search.n_iter_}
    return result
