"""Turn ``sensitive_features`` into one integer code per row."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Room for the states of a country, but not for ages in years.
MAX_VALUES_PER_COLUMN = 64
MAX_GROUPS = 128


@dataclass(frozen=True)
class Groups:
    """The group of each row.

    Attributes
    ----------
    codes : ndarray of int
        Each row's position in `labels`, or -1 if its group is unknown.
    labels : tuple
        Each group's value as it was given; its name, for an intersection.
    names : tuple of str
        Each group as text.
    columns : tuple of str
        The names of the columns that the groups came from, if they had any.
    """

    codes: NDArray[np.intp]
    labels: tuple[Any, ...]
    names: tuple[str, ...]
    columns: tuple[str, ...]

    def values(self) -> NDArray[np.object_]:
        """Return each row's label, or None if its group is unknown."""
        return np.fromiter([*self.labels, None], dtype=object)[self.codes]

    def find(self, reference_group: Any) -> int:
        """Return the code of a label, a tuple of labels or a group's name."""
        name = as_name(reference_group)
        if name not in self.names:
            raise ValueError(
                f"reference_group={reference_group!r} is not in sensitive_features. "
                f"Use one of the groups found: {list(self.names)}."
            )
        return self.names.index(name)


def as_name(label: Any) -> str:
    """Write a label as text, alike for 1 and for the 1.0 that a NaN makes of it."""
    if isinstance(label, tuple | list):
        return " & ".join(as_name(part) for part in label)
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def encode_groups(sensitive_features: Any, X: Any) -> Groups:
    """Check `sensitive_features` against the rows of `X`, and encode it.

    Several columns give their intersections. A row with None, NaN or blank text in
    any of them has an unknown group.
    """
    if sensitive_features is None:
        raise ValueError(
            "sensitive_features is required: pass each row's group, as in "
            "fit(X, y, sensitive_features=race). In a Pipeline without metadata "
            "routing, prefix it with the step's name and two underscores."
        )
    table, columns = _as_table(sensitive_features)
    _check_alignment(sensitive_features, len(table), X)

    encoded = [_encode_column(column) for _, column in table.items()]
    codes, labels = encoded[0] if len(encoded) == 1 else _intersect(encoded)
    names = tuple(as_name(label) for label in labels)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Different values of sensitive_features read the same: {repeated}. "
            "Convert the column to one type, or rename the groups."
        )
    return Groups(codes, tuple(labels), names, columns)


def _as_table(features: Any) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if isinstance(features, pd.Series):
        names = () if features.name is None else (features.name,)
        return features.to_frame(), tuple(map(str, names))
    if isinstance(features, pd.DataFrame):
        table, names = features, tuple(features.columns)
    elif isinstance(features, Mapping):
        table = pd.DataFrame({key: list(column) for key, column in features.items()})
        names = tuple(features)
    elif hasattr(features, "columns"):
        return _as_table({name: features[name].to_list() for name in features.columns})
    else:
        # As objects, or NumPy would turn a NaN among strings into the group "nan".
        values = np.asanyarray(features, dtype=object)
        if values.ndim not in (1, 2):
            raise ValueError(
                "sensitive_features must hold a group for each row, as one column or "
                f"several, got {type(features).__name__} with {values.ndim} "
                "dimensions. To use a column of X, pass the column and not its name."
            )
        table = pd.DataFrame(values, dtype=object)
        names = tuple(filter(None, [getattr(features, "name", None)]))
    if table.shape[1] == 0:
        raise ValueError("sensitive_features has no columns; pass at least one.")
    return table, tuple(map(str, names))


def _check_alignment(features: Any, length: int, X: Any) -> None:
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
    if length != n_rows:
        raise ValueError(
            f"sensitive_features has {length} rows but X has {n_rows}. Pass one group "
            "for each row of X, in the same order."
        )
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (features, X)):
        return
    ours, theirs = features.index, X.index
    if not ours.equals(theirs) and Counter(ours) == Counter(theirs):
        raise ValueError(
            "The index of sensitive_features has the same labels as that of X in "
            "another order, and rows are matched by position. Pass "
            "sensitive_features.loc[X.index] to match by label, or "
            "sensitive_features.to_numpy() to match by position."
        )


def _encode_column(column: pd.Series) -> tuple[NDArray[np.intp], list[Any]]:
    codes, uniques = pd.factorize(column)
    values = list(uniques.tolist())
    if len(values) > MAX_VALUES_PER_COLUMN:
        raise ValueError(
            f"A column of sensitive_features has {len(values):,} distinct values, and "
            f"the limit is {MAX_VALUES_PER_COLUMN}. If it is an age or another number, "
            "put it into bins first, for example with pandas.cut; if it is an id, "
            "pass the column of groups instead."
        )
    known = [v for v in values if not (isinstance(v, str) and not v.strip())]
    try:
        labels = sorted(known)
    except TypeError:
        labels = sorted(known, key=as_name)
    position = {label: code for code, label in enumerate(labels)}
    recode = np.array([*(position.get(value, -1) for value in values), -1], np.intp)
    return recode[codes], labels


def _intersect(
    encoded: list[tuple[NDArray[np.intp], list[Any]]],
) -> tuple[NDArray[np.intp], list[Any]]:
    stacked = np.column_stack([codes for codes, _ in encoded])
    known = (stacked >= 0).all(axis=1)
    cells, inverse = np.unique(stacked[known], axis=0, return_inverse=True)
    if len(cells) > MAX_GROUPS:
        raise ValueError(
            f"The columns of sensitive_features have {len(cells):,} intersections, and "
            f"the limit is {MAX_GROUPS}. Use fewer columns or wider bins."
        )
    codes = np.full(len(stacked), -1, dtype=np.intp)
    codes[known] = inverse.ravel()
    names = [
        as_name([labels[code] for code, (_, labels) in zip(cell, encoded, strict=True)])
        for cell in cells
    ]
    return codes, names
