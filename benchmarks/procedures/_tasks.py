"""The tasks, their splits, and what is measured on a set of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier
from numpy.typing import ArrayLike
from sklearn.model_selection import train_test_split

from benchmarks.public_data import load_acs, load_hmda
from ldasearch.datasets import load_adult

TOLERANCE = 0.01

TWO_GROUPS = {
    "adult-race": "Adult, White against all others",
    "adult-sex": "Adult, men against women",
    "hmda": "HMDA Arkansas, White against Black",
    "acs": "ACS income, White against all others",
}
MANY_GROUPS = {
    "adult-five-races": "Adult, five race groups",
    "adult-race-sex": "Adult, race × sex (ten groups)",
}
TASKS = TWO_GROUPS | MANY_GROUPS


def make_model() -> LGBMClassifier:
    """The model under every method: few trees, as a reduction fits it many times."""
    return LGBMClassifier(n_estimators=40, learning_rate=0.2, n_jobs=1, verbose=-1)


@dataclass(frozen=True)
class Rows:
    X: pd.DataFrame
    y: np.ndarray
    group: Any

    def take(self, index: np.ndarray) -> "Rows":
        return Rows(self.X.iloc[index], self.y[index], self.group[index])

    def measure(self, selected: ArrayLike) -> dict[str, float]:
        selected = np.asarray(selected)
        rates = pd.Series(selected).groupby(self.group).mean()
        return {
            "gap": float(rates.max() - rates.min()),
            "impact_ratio": float(rates.min() / rates.max()),
            "accuracy": float(np.mean(selected == self.y)),
            "selected": float(selected.mean()),
        }


@dataclass(frozen=True)
class Split:
    """All that a method may see. The test rows are kept apart."""

    train: Rows
    validation: Rows
    seed: int

    def regrouped(self, groups_of: Callable[[Rows], Any]) -> "Split":
        """Return the same rows with other groups."""
        parts = self.train, self.validation
        return Split(*(replace(p, group=groups_of(p)) for p in parts), self.seed)


@cache
def load(task: str, folder: Path) -> Rows:
    loaders = {"hmda": load_hmda, "acs": load_acs}
    data = loaders[task](folder) if task in loaders else load_adult()
    people = data.sensitive_features.astype(str)
    if task == "adult-race":
        group = people["race"].where(people["race"] == "White", "Other")
    elif task == "adult-sex":
        group = people["sex"]
    elif task == "adult-race-sex":
        group = people["race"] + " " + people["sex"]
    else:
        group = people["race"]
    rows = Rows(data.data, data.target.to_numpy(), group.to_numpy(dtype=object))
    if task == "hmda":
        return rows.take(np.flatnonzero(group.isin(["White", "Black"])))
    return rows


def split(rows: Rows, seed: int) -> tuple[Split, Rows]:
    """Return 60% to train on and 20% to validate on, then the 20% to test on."""
    cell = 2 * pd.factorize(rows.group)[0] + rows.y
    rest, test = train_test_split(
        np.arange(len(cell)), test_size=0.2, stratify=cell, random_state=seed
    )
    train, validation = train_test_split(
        rest, test_size=0.25, stratify=cell[rest], random_state=seed
    )
    return Split(rows.take(train), rows.take(validation), seed), rows.take(test)
