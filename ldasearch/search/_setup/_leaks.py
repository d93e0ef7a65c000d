"""Notice audit rows among the rows that a model is given for early stopping.

Rows that are alike by chance must not raise an alarm, and the same rows may come
encoded or without an index. So there are three kinds of evidence, any of which will do.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from ldasearch.certificate._parts._context import AUDIT_ROWS_USED
from ldasearch.models._hashing import column_names, uniform_by_row
from ldasearch.models._nesting import nested
from ldasearch.search._cautions import caution
from ldasearch.search._dataset import Dataset, count_rows

_FALSE_ALARM = 1e-6
# A run of labels that changes this often is not met twice by chance.
_MANY_CHANGES = 40


def check_audit_is_clean(
    models: Any, data: Dataset, audit: NDArray[np.intp], held_out: NDArray[np.intp]
) -> None:
    """Warn of each argument of `fit`, or parameter of `models`, that has `audit` rows.

    `held_out` are all the rows that no draw is trained on.
    """
    in_audit = np.zeros(len(data), dtype=bool)
    in_audit[audit] = True
    given = [item for item in data.fit_params.items() if item[0] not in data.by_row]
    for model in nested(models):
        given += model.get_params(deep=False).items()
    for key, value in given:
        if any(
            _has_features(table, data, in_audit)
            or _has_index(table, data, in_audit)
            or _has_labels(table, data, in_audit, held_out)
            for table in _tables(value)
        ):
            caution(
                f"{key} {AUDIT_ROWS_USED}, so they helped to train or choose "
                "the models, and the audit is not independent of them. Take the rows "
                f"for {key} out of X before the search."
            )


def _tables(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value[:20]:
            yield from _tables(item)
    elif hasattr(value, "get_label") and hasattr(value, "num_row"):  # A CatBoost Pool.
        yield np.asarray(value.get_label())
    elif not hasattr(value, "get_params") and count_rows(value):
        yield value


def _has_features(table: Any, data: Dataset, in_audit: NDArray[np.bool_]) -> bool:
    """Whether more audit rows that have no twin in X are there than chance explains."""
    shape = getattr(data.X, "shape", ())
    if len(shape) < 2 or table.shape[1:] != shape[1:]:
        return False
    ours = uniform_by_row(data.X, 0)
    _, inverse, counts = np.unique(ours, return_inverse=True, return_counts=True)
    is_single = counts[inverse] == 1
    theirs = uniform_by_row(table, 0, column_names(data.X))
    found = np.isin(ours[is_single & in_audit], theirs).sum()
    # Good and Turing's estimate of how often a new row is one that was seen just once.
    rate = 2 * np.sum(counts == 2) / len(ours)
    expected = 2 * len(theirs) * rate * in_audit.mean()
    return bool(found and stats.poisson.sf(found - 1, expected) < _FALSE_ALARM)


def _has_index(table: Any, data: Dataset, in_audit: NDArray[np.bool_]) -> bool:
    """Whether these are labels, and agree with y wherever the two indexes meet."""
    if not (isinstance(table, pd.Series) and isinstance(data.X, pd.DataFrame)):
        return False
    if not data.X.index.is_unique or table.index.nlevels != data.X.index.nlevels:
        return False
    rows = data.X.index.get_indexer(table.index)
    labels, rows = table.to_numpy()[rows >= 0], rows[rows >= 0]
    return bool(
        in_audit[rows].any()
        and np.array_equal(labels, data.y[rows])
        and np.count_nonzero(labels[1:] != labels[:-1]) >= _MANY_CHANGES
    )


def _has_labels(
    table: Any, data: Dataset, in_audit: NDArray[np.bool_], held_out: NDArray[np.intp]
) -> bool:
    """Whether these are labels, and a stretch of y or of the held-out rows' labels."""
    if len(table.shape) != 1 or not np.isin(np.asarray(table), data.classes).all():
        return False
    labels = np.asarray(table) == data.classes[1]
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    # Labels that alternate by design, as in a paired sample, match anywhere.
    if len(changes) < _MANY_CHANGES or len(set(np.diff(changes))) < 3:
        return False
    for rows in (np.arange(len(data)), held_out):
        start = (data.y[rows] == data.classes[1]).tobytes().find(labels.tobytes())
        if start >= 0 and in_audit[rows[start : start + len(labels)]].any():
            return True
    return False
