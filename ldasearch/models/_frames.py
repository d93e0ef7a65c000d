"""Tell polars frames from others, without importing polars."""

import sys
from typing import Any

import pandas as pd
from sklearn.utils.validation import validate_data


def is_polars(X: Any) -> bool:
    """Whether `X` is a polars frame."""
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(X, polars.DataFrame)


def check_columns(estimator: Any, X: Any, *, reset: bool = True) -> None:
    """Record the number and the names of the columns, or compare them with that."""
    if is_polars(X):
        # Older scikit-learn does not find the column names of newer polars.
        X = pd.DataFrame(columns=X.columns)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
