"""Find the columns of X that are themselves a protected attribute."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ldasearch.disparity._groups import Groups, Partition
from ldasearch.models._hashing import column_names, columns

# Nearly every column fails on the first rows, which spares a pass over them all.
_FIRST_ROWS = 500
# A probability that was rescaled, or rounded to two decimals, correlates this well.
_SAME = 0.999


def protected_features(X: Any, groups: Groups) -> tuple[str, ...]:
    """Name the columns that hold some attribute's groups, in whatever coding."""
    names = column_names(X) or [f"x{position}" for position in range(_width(X))]
    found = {i for i, name in enumerate(names) if str(name) in groups.columns}
    for partition in groups.partitions:
        find = _holding_labels if partition.certain else _holding_probabilities
        found.update(find(X, groups, partition))
    return tuple(str(names[position]) for position in sorted(found))


def _width(X: Any) -> int:
    return int(X.shape[1]) if sparse.issparse(X) else sum(1 for _ in columns(X))


def _holding_labels(X: Any, groups: Groups, partition: Partition) -> Iterator[int]:
    codes = groups.codes_in(partition)
    known = np.flatnonzero(codes >= 0)
    if not known.size:
        return
    suspects = _full_or_empty(X, codes) if sparse.issparse(X) else enumerate(columns(X))
    for position, column in suspects:
        if _is_function_of(column, codes, known):
            yield position


def _full_or_empty(X: Any, codes: NDArray[np.intp]) -> Iterator[tuple[int, Any]]:
    """Yield the sparse columns in use that each group fills wholly or not at all."""
    is_filled = sparse.csr_array(X != 0)
    is_suspect = is_filled.sum(axis=0) > 0
    for code in range(codes.max() + 1):
        rows = np.flatnonzero(codes == code)
        is_suspect &= np.isin(is_filled[rows].sum(axis=0), (0, len(rows)))
    return _dense_columns(X, is_suspect)


def _dense_columns(X: Any, is_wanted: NDArray[np.bool_]) -> Iterator[tuple[int, Any]]:
    for position in np.flatnonzero(is_wanted).tolist():
        yield position, X[:, [position]].toarray().ravel()


def _is_function_of(
    column: Any, codes: NDArray[np.intp], rows: NDArray[np.intp]
) -> bool:
    """Whether a column varies, but never within a group."""
    for sample in (rows[:_FIRST_ROWS], rows):
        try:
            values, _ = pd.factorize(column.take(sample))
        except TypeError:
            return False
        example = np.empty(codes.max() + 1, dtype=values.dtype)
        example[codes[sample]] = values
        if (example[codes[sample]] != values).any():
            return False
    return bool(np.ptp(values) > 0)


def _holding_probabilities(
    X: Any, groups: Groups, partition: Partition
) -> Iterator[int]:
    """Yield the columns that are one of the probabilities, on whatever scale."""
    known = np.flatnonzero(groups.known_in(partition))
    # Spread over the data, which may be sorted by place or by name.
    rows = known[:: max(1, len(known) // (4 * _FIRST_ROWS))]
    chances = _standardised(groups.of(partition)[rows].toarray())
    if sparse.issparse(X):
        sample = sparse.csc_array(X[rows])
        suspects = _dense_columns(sample, np.diff(sample.indptr) > 0)
    else:
        suspects = ((i, column.take(rows)) for i, column in enumerate(columns(X)))
    for position, column in suspects:
        try:
            values = np.asarray(column, dtype=float)
        except (TypeError, ValueError):
            continue
        if np.isfinite(values).all():
            correlations = _standardised(values[:, None]).T @ chances
            if np.abs(correlations).max() > _SAME:
                yield position


def _standardised(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return columns of mean 0 and length 1; all 0, where they do not vary."""
    centred = values - values.mean(axis=0)
    lengths = np.where(
        np.ptp(values, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf
    )
    return np.asarray(centred / lengths)
