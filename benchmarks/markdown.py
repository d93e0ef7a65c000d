"""Figures and tables as the manual prints them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def to_markdown(table: pd.DataFrame) -> str:
    table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def mean_and_error(per_sample: Iterable[float], digits: int = 3) -> str:
    """Return the mean of independent values, with its standard error."""
    values = np.fromiter(per_sample, float)
    if not values.any():
        return "0"
    mean = number(values.mean(), digits)
    if len(values) == 1:
        return mean
    return f"{mean} ± {number(values.std(ddof=1) / np.sqrt(len(values)), digits)}"


def number(value: float | None, digits: int = 3) -> str:
    return "" if value is None else f"{value:z,.{digits}f}".replace("-", "−")
