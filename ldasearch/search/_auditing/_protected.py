"""Find the columns of X that are themselves a protected attribute."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ldasearch.disparity._groups import Groups
from ldasearch.models._hashing import column_names, columns


def protected_features(X: Any, groups: Groups) -> tuple[str, ...]:
    """Name the columns that hold the groups, in whatever coding."""
    names, known = column_names(X), np.flatnonzero(groups.codes >= 0)
    suspects = (
        _full_or_empty(X, groups) if sparse.issparse(X) else enumerate(columns(X))
    )
    found = []
    for position, column in suspects:
        name = str(names[position]) if names else f"x{position}"
        if name in groups.columns or _is_function_of(column, groups.codes, known):
            found.append(name)
    return tuple(found)


def _full_or_empty(X: Any, groups: Groups) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield the sparse columns in use that each group fills wholly or not at all."""
    is_filled = sparse.csr_array(X != 0)
    is_suspect = is_filled.sum(axis=0) > 0
    for code in range(len(groups.names)):
        rows = np.flatnonzero(groups.codes == code)
        is_suspect &= np.isin(is_filled[rows].sum(axis=0), (0, len(rows)))
    for position in np.flatnonzero(is_suspect).tolist():
        yield position, X[:, [position]].toarray().ravel()


def _is_function_of(
    column: Any, codes: NDArray[np.intp], rows: NDArray[np.intp]
) -> bool:
    """Whether a column varies, but never within a group."""
    # Nearly every column fails on the first rows, which spares a pass over them all.
    for sample in (rows[:500], rows):
        try:
            values, _ = pd.factorize(column.take(sample))
        except TypeError:
            return False
        example = np.empty(codes.max() + 1, dtype=values.dtype)
        example[codes[sample]] = values
        if (example[codes[sample]] != values).any():
            return False
    return bool(np.ptp(values) > 0)
