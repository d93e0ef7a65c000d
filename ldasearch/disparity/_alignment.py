"""Catch per-row values that pandas would match by label, and we by position."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd


def is_reordered(value: Any, X: Any) -> bool:
    """Whether `value` has the index labels of `X` in another order.

    `value` may be a dict, list or tuple of columns. If `X` has no index, they are
    compared with one another.
    """
    indexes = [each.index for each in (X, *_parts(value)) if _has_index(each)]
    return any(_is_shuffle(index, indexes[0]) for index in indexes[1:])


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple):
        # A long list of labels is not walked through.
        return list(value) if value and _has_index(value[0]) else list(value[:64])
    return [value]


def _has_index(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _is_shuffle(ours: pd.Index, theirs: pd.Index) -> bool:
    return (
        len(ours) == len(theirs)
        and not ours.equals(theirs)
        and Counter(ours) == Counter(theirs)
    )
