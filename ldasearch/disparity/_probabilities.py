"""Read groups from columns of probabilities, such as those of BISG."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Probabilities printed with two decimals can each be too high by this much.
_ROUNDING = 0.005
_MOST_ROUNDING = 0.03
# What single precision leaves of an exact 1.
NOISE = 1e-6


def read_probabilities(
    table: pd.DataFrame, subject: str
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the probabilities, 0 in a blank row, and which rows are not blank."""
    values = np.column_stack([_numbers(column, subject) for _, column in table.items()])
    is_blank = np.isnan(values)
    known = np.asarray(~is_blank.all(axis=1))
    if not known.any():
        raise ValueError(
            f"The probabilities of {subject} are blank in every row. Check the step "
            "that computed them, and the join that brought them here."
        )
    if (holes := np.argwhere(is_blank & known[:, None])).size:
        row, column = holes[0]
        raise ValueError(
            f"The column {table.columns[column]!r} of {subject} is blank at position "
            f"{row}, where others are not. Write 0 if that is what it means, or leave "
            "all of the row's probabilities blank if its group is unknown."
        )
    values[is_blank] = 0
    _check_range(values, table.columns.tolist(), subject)
    return values.clip(0, 1), known


def _numbers(column: pd.Series, subject: str) -> NDArray[np.float64]:
    if not pd.api.types.is_numeric_dtype(column):
        cells = column.astype(object)
        column = pd.to_numeric(cells, errors="coerce")
        unread = cells[column.isna() & cells.notna()].astype(str).str.strip()
        if len(unread := unread[unread != ""]):
            remedy = "For a column of labels, use columns= and not probabilities=."
            if unread.iloc[0].endswith("%"):
                remedy = "These look like percentages: divide the numbers by 100."
            raise ValueError(
                f"The column {column.name!r} of {subject} must hold probabilities, "
                f"got {unread.iloc[0]!r}. {remedy}"
            )
    return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))


def _check_range(
    values: NDArray[np.float64], columns: list[object], subject: str
) -> None:
    if (outside := np.argwhere((values < -NOISE) | (values > 1 + NOISE))).size:
        row, column = outside[0]
        remedy = "Leave a row blank if its group is unknown."
        if values.min() >= 0 and values.max() <= 100 * (1 + NOISE):
            remedy = "These look like percentages: divide them by 100."
        raise ValueError(
            f"The probabilities of {subject} must lie in [0, 1], but the column "
            f"{columns[column]!r} has {values[row, column]:g} at position {row}. "
            f"{remedy}"
        )
    totals = values.sum(axis=1)
    slack = min(_ROUNDING * len(columns), _MOST_ROUNDING) + NOISE
    if (over := np.flatnonzero(totals > 1 + slack)).size:
        raise ValueError(
            f"The probabilities of {subject} sum to more than 1 in {over.size:,} rows: "
            f"to {totals[over[0]]:.4g} at position {over[0]}. Each person is in one of "
            "an attribute's groups; give groups that overlap an Attribute each."
        )
