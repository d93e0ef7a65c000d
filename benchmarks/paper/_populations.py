"""Whole data sets that stand for populations, encoded as the paper encodes them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.public_data import load_acs, load_hmda
from ldasearch.datasets import load_adult

POPULATIONS = ("Adult", "ACS", "HMDA")

_ADULT_FEATURES = [
    "marital-status",
    "hours-per-week",
    "education",
    "workclass",
    "age",
    "fnlwgt",
    "race",
    "education-num",
]
# Every model decides on the whole population, which for all of HMDA would cost
# more than the fit.
_HMDA_ROWS = 30_000


@dataclass(frozen=True)
class Population:
    """Features, 0/1 labels, and groups: 1 for White, 0 for all others."""

    name: str
    X: np.ndarray
    y: np.ndarray
    group: np.ndarray


def load_population(name: str, folder: Path | None = None) -> Population:
    """Load one of `POPULATIONS`. All but Adult are read from `folder`."""
    if name == "Adult":
        adult = load_adult(subset="train")
        features, target = adult.frame[_ADULT_FEATURES], adult.target
        race = adult.frame["race"]
    elif folder is None:
        raise ValueError(f"{name} is not shipped: give the folder that holds it.")
    else:
        data = {"ACS": load_acs, "HMDA": load_hmda}[name](folder)
        features, target = data.data, data.target
        race = data.sensitive_features["race"]
    if name == "HMDA":
        race = race.dropna().sample(_HMDA_ROWS, random_state=0)
        features = features.loc[race.index].drop(columns="county_code")
        target = target[race.index]
    return Population(
        name, _encode(features), target.to_numpy(), (race == "White").to_numpy(int)
    )


def _encode(features: pd.DataFrame) -> np.ndarray:
    numbers = features.select_dtypes("number")
    numbers = numbers.fillna(numbers.median())
    numbers = (numbers - numbers.mean()) / numbers.std(ddof=0)
    # "?" is how adult.data writes a missing value.
    text = features.drop(columns=numbers.columns).astype(object).fillna("?")
    levels = pd.get_dummies(text, drop_first=True)
    return np.ascontiguousarray(np.hstack([numbers, levels]), dtype=float)
