"""Read groups from columns of labels."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Room for the states of a country, but not for ages in years.
MAX_VALUES_PER_COLUMN = 64
MAX_GROUPS = 128

# Each row's position among the labels, or -1 if its group is unknown; and the labels.
Coded = tuple[NDArray[np.intp], list[Any]]


def as_name(label: Any) -> str:
    """Write a label as text, alike for 1 and for the 1.0 that a NaN makes of it."""
    if isinstance(label, tuple | list):
        return " & ".join(as_name(part) for part in label)
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def in_order(labels: list[Any]) -> list[Any]:
    """Sort labels, by their text if they are of several types."""
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=as_name)


def read_labels(table: pd.DataFrame, subject: str) -> Coded:
    """Encode one column, or the intersections of several; errors name `subject`.

    A row with None, NaN or blank text in any of them has an unknown group.
    """
    encoded = [_encode_column(column, subject) for _, column in table.items()]
    codes, labels = encoded[0] if len(encoded) == 1 else intersect(encoded, subject)
    names = Counter(as_name(label) for label in labels)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise ValueError(
            f"Different values of {subject} read the same: {repeated}. "
            "Convert the column to one type, or rename the groups."
        )
    return codes, labels


def intersect(encoded: list[Coded], subject: str) -> Coded:
    """Encode the combinations of labels that occur."""
    stacked = np.column_stack([codes for codes, _ in encoded])
    known = (stacked >= 0).all(axis=1)
    cells, inverse = np.unique(stacked[known], axis=0, return_inverse=True)
    if len(cells) > MAX_GROUPS:
        raise ValueError(
            f"The columns of {subject} have {len(cells):,} intersections, and "
            f"the limit is {MAX_GROUPS}. Use fewer columns or wider bins."
        )
    codes = np.full(len(stacked), -1, dtype=np.intp)
    codes[known] = inverse.ravel()
    names = [
        as_name([labels[code] for code, (_, labels) in zip(cell, encoded, strict=True)])
        for cell in cells
    ]
    return codes, names


def _encode_column(column: pd.Series, subject: str) -> Coded:
    codes, uniques = pd.factorize(column)
    values = list(uniques.tolist())
    if len(values) > MAX_VALUES_PER_COLUMN:
        raise ValueError(
            f"A column of {subject} has {len(values):,} distinct values, and "
            f"the limit is {MAX_VALUES_PER_COLUMN}. If it is an age or another number, "
            "put it into bins first, for example with pandas.cut; if it is a "
            "probability, name it in Attribute(probabilities=...); if it is an id, "
            "pass the column of groups instead."
        )
    labels = in_order([v for v in values if not (isinstance(v, str) and not v.strip())])
    position = {label: code for code, label in enumerate(labels)}
    recode = np.array([*(position.get(value, -1) for value in values), -1], np.intp)
    return recode[codes], labels
