"""Made-up applicants with several protected attributes."""

import numpy as np
import pandas as pd
from sklearn.metrics import make_scorer

from ldasearch import Attribute

RACES = ["white", "black", "asian"]
RACE = Attribute("race", reference="white")
SEX = Attribute("sex", reference="M")
AGE = Attribute("age", reference="young", focus=False)
PROXY = Attribute("race", probabilities=RACES, reference="white")


def people(n=3000, seed=0):
    """Return X, y and a frame with labels, and a calibrated probability of each race.

    As in `applicants`, the last column of X is a row number.
    """
    rng = np.random.RandomState(seed)
    chances = rng.dirichlet([0.55, 0.3, 0.15], n)
    race = (rng.uniform(size=(n, 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
    female, old = rng.uniform(size=n) < 0.45, rng.uniform(size=n) < 0.25
    X = rng.normal(size=(n, 4))
    X[:, 0] -= 0.9 * (race == 1) - 0.3 * old
    X[:, 1] -= 0.3 * female
    X[:, 2] -= 0.8 * old
    y = (X[:, :3] @ [0.7, 1, 0.3] + rng.normal(0.4, 0.8, n) > 0).astype(int)
    X[:, 3] = np.arange(n) / 2**20
    labels = {
        "race": np.array(RACES)[race],
        "sex": np.where(female, "F", "M"),
        "age": np.where(old, "old", "young"),
    }
    return X, y, pd.DataFrame(labels | dict(zip(RACES, chances.T, strict=True)))


def profit(y_true, y_pred, sample_weight=None):
    return np.average(y_pred * (3 * y_true - 2), weights=sample_weight)


# A standard scorer for which there is no formula of the noise.
PROFIT = make_scorer(profit)


def one_hot(frame):
    """Return the frame with each race's probability 0 or 1, as its label says."""
    return frame.assign(**{race: (frame.race == race) * 1.0 for race in RACES})
