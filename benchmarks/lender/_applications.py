"""The applications, their split, and the lender's model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split


@dataclass(frozen=True)
class Applications:
    """Features, whether each loan was made, and who applied."""

    X: pd.DataFrame
    y: pd.Series
    people: pd.DataFrame

    def take(self, rows: np.ndarray) -> "Applications":
        return Applications(
            self.X.iloc[rows], self.y.iloc[rows], self.people.iloc[rows]
        )

    def split(self, seed: int) -> tuple["Applications", "Applications"]:
        """Return the rows that a search is given, and the quarter that tests it."""
        given, test = train_test_split(np.arange(len(self.y)), random_state=seed)
        return self.take(given), self.take(test)


def make_model() -> Any:
    # Here, so that the simulated surnames can be tested where LightGBM does not load.
    from lightgbm import LGBMClassifier

    return LGBMClassifier(n_estimators=40, learning_rate=0.2, n_jobs=1, verbose=-1)
