"""See what a fitted model makes of a column, by shuffling it among the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ldasearch.models._frames import is_polars
from ldasearch.models._hashing import column_names, columns
from ldasearch.search._dataset import Dataset

Floats = NDArray[np.float64]

# A table is copied for each column that is shuffled, so a wide one gets fewer rows.
_MAX_CELLS = 2_000_000
_MIN_ROWS = 500


def feature_names(X: Any) -> list[str]:
    """Name the columns of `X` as scikit-learn does; none if it is not a table."""
    if isinstance(X, pd.DataFrame) or is_polars(X):
        names = column_names(X) or []
        if all(isinstance(name, str) for name in names):
            return [str(name) for name in names]
        width = len(names)
    elif isinstance(X, np.ndarray) or sparse.issparse(X):
        width = X.shape[1] if X.ndim == 2 else 0
    elif isinstance(X, list | tuple):
        is_table = all(isinstance(row, list | tuple | np.ndarray) for row in X[:100])
        shape = np.array(X[:100], dtype=object).shape if is_table else ()
        width = shape[1] if len(shape) == 2 else 0
    else:
        width = 0
    return [f"x{position}" for position in range(width)]


def affordable_rows(X: Any, most: int) -> int:
    """Return how many rows to shuffle, which is under `most` if `X` is very wide."""
    width = X.nnz / X.shape[0] if sparse.issparse(X) else len(feature_names(X))
    return min(most, max(_MIN_ROWS, int(_MAX_CELLS / max(width, 1))))


def shuffled(rows: Dataset, position: int, rng: np.random.RandomState) -> Dataset:
    """Return the rows with one column in random order, in the same kind of table."""
    X, order = rows.X, rng.permutation(len(rows))
    if isinstance(X, pd.DataFrame):
        X = X.copy()
        X.isetitem(position, X.iloc[order, position].set_axis(X.index))
    elif is_polars(X):
        X = X.with_columns(X.to_series(position).gather(order))
    elif sparse.issparse(X):
        table = X.tocsc(copy=True)
        entries = slice(*table.indptr[position : position + 2])
        table.indices[entries] = np.argsort(order)[table.indices[entries]]
        table.has_sorted_indices = False
        table.sort_indices()
        X = table.asformat(X.format)
    elif isinstance(X, np.ndarray):
        X = X.copy()
        X[:, position] = X[order, position]
    else:
        table = np.array(X, dtype=object)
        table[:, position] = table[order, position]
        X = table.tolist()
    return replace(rows, X=X)


def associations(
    rows: Dataset, decisions: Sequence[NDArray[np.bool_]], codes: Sequence[int]
) -> tuple[Floats, Floats]:
    """Say, without a prediction, which columns are likely to matter.

    Returns each column's largest correlation with any model's decisions, and its
    largest with being in one of these groups. Neither has a sign.
    """
    members = rows.cohort.groups.membership[:, list(codes)].toarray()
    targets = np.column_stack([*decisions, members])
    targets = (targets - targets.mean(axis=0)) / targets.std(axis=0).clip(min=1e-12)
    if sparse.issparse(rows.X):
        X = sparse.csr_array(rows.X, dtype=float, copy=True)
        X.data[~np.isfinite(X.data)] = 0
        variance = X.multiply(X).mean(axis=0) - X.mean(axis=0) ** 2
        squares = (X.T @ targets / len(rows)) ** 2 / variance.clip(min=1e-12)[:, None]
        squares -= 1 / len(rows)
    else:
        squares = np.array(
            [_explained(each, targets) for each in levels_of(rows.X, None, 8)]
        )
    found = np.sqrt(squares.clip(min=0))
    return found[:, : len(decisions)].max(axis=1), found[:, len(decisions) :].max(
        axis=1
    )


def _explained(levels: NDArray[np.intp], targets: Floats) -> Floats:
    """Return how much of each target's variance a column explains beyond chance."""
    sizes = np.bincount(levels)
    sums = np.array([np.bincount(levels, target) for target in targets.T])
    explained = (sums[:, sizes > 0] ** 2 / sizes[sizes > 0]).sum(axis=1)
    return np.asarray(explained - np.count_nonzero(sizes) + 1) / len(levels)


def levels_of(
    X: Any, positions: Sequence[int] | None, most: int
) -> Iterator[NDArray[np.intp]]:
    """Yield a code for each value of these columns, or of all, in their order in `X`.

    Numbers are put in at most `most` bins by rank, and one more for a gap.
    """
    if sparse.issparse(X):
        X, positions = X.tocsc()[:, positions].toarray(), None
    for position, column in enumerate(columns(X)):
        if positions is None or position in positions:
            yield _levels(column, most)


def _levels(column: Any, most: int) -> NDArray[np.intp]:
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        # Lists and the like, which cannot be told apart quickly.
        return np.zeros(len(column), dtype=np.intp)
    values = pd.Index(values).infer_objects()
    if len(values) > most and values.dtype.kind in "iufmM":
        bins = values.argsort().argsort() * most // len(values)
        codes = np.append(bins, -1)[codes]
    return np.asarray(codes + 1)


def shortlist(merits: Sequence[Floats], size: int) -> list[int]:
    """Return, in order, the positions that are highest in each of `merits` by turns."""
    ranked = np.column_stack([np.argsort(-each, kind="stable") for each in merits])
    return sorted(pd.unique(ranked.ravel())[:size].tolist())
