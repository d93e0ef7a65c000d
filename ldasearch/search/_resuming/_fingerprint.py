"""Hash an option so that a change to it is seen, or else admit that it may not be.

The hash that the first histories hold knew an object by its ``__dict__`` alone, so that
all dates were alike to it, and all paths. It stays, for those histories. A second one
follows it wherever there is more to be read.
"""

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from ldasearch.search._training._describe import Writer, fingerprint

# The last character of a hash that has a second part.
_SAME, _MORE, _UNREAD = "=", "+", "?"


def full_fingerprint(value: Any) -> str:
    """Return ``first``, or ``first:second`` and a mark of how much could be read."""
    reader, first = _Reader(exact=True), fingerprint(value)
    text = reader.write(value).encode(errors="surrogatepass")
    second = hashlib.sha256(text).hexdigest()
    marks = (mark for mark in (_UNREAD, _MORE) if mark in reader.marks)
    mark = next(marks, _SAME)
    return first if (second, mark) == (first, _SAME) else f"{first}:{second}{mark}"


def is_unproven(old: str, new: str) -> bool:
    """Whether two hashes that agree may yet be of different values."""
    return new.endswith(_UNREAD) or (new.endswith(_MORE) and ":" not in old)


@dataclass(frozen=True)
class _Reader(Writer):
    marks: set[str] = field(default_factory=set)

    def _object(self, value: Any) -> str:
        name = type(value).__name__
        if isinstance(value, ModuleType):
            return value.__name__
        if type(value).__module__ in ("lightgbm.callback", "xgboost.callback"):
            # The rest is the progress of the last fit that it watched.
            return self._call(name, (), _settings(value))
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            self.marks.add(_UNREAD)
            return super()._object(value)
        if isinstance(reduced, str):
            return reduced
        arguments = reduced[1]
        state, *items = (*reduced[2:], None)[:3]
        items = [list(each) for each in items if each is not None]
        is_plain = len(arguments) == 1 and arguments[0] is type(value) and not items
        if is_plain and (state is None or state is getattr(value, "__dict__", None)):
            return super()._object(value)
        self.marks.add(_MORE)
        return self._call(name, (*arguments, *items), {"state": state})

    def _call(self, name: str, args: Any, keywords: Mapping[str, Any]) -> str:
        # A generator moves on when it is used, and every draw has a seed in its place.
        kept = {
            key: _generator_kind(value) if key.endswith("random_state") else value
            for key, value in keywords.items()
        }
        return super()._call(name, args, kept)

    def _estimator(self, estimator: Any) -> str:
        if isinstance(estimator, FrozenEstimator):
            # What it has learnt may be out of reach, so its decisions are compared.
            return Writer(exact=True).write(estimator)
        return super()._estimator(estimator)

    def _table(self, table: Any) -> str:
        index = table.index if isinstance(table, pd.Series | pd.DataFrame) else None
        if index is None or index.dtype.kind in "iu":
            return super()._table(table)
        self.marks.add(_MORE)
        return f"{super()._table(table)} by {super()._table(index.to_flat_index())}"

    def _function(self, function: Any) -> str:
        owner = getattr(function, "__self__", None)
        if not (inspect.ismethod(function) or isinstance(owner, Mapping)):
            return super()._function(function)
        self.marks.add(_MORE)
        settings = owner if isinstance(owner, Mapping | type) else _settings(owner)
        return f"{super()._function(function)} of {self.write(settings)}"


def _settings(value: Any) -> dict[str, Any]:
    """Return the attributes that an object's constructor takes."""
    names = inspect.signature(type(value).__init__).parameters
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


class RandomState:
    """Stands for any generator, and is written as the first hash writes NumPy's."""


def _generator_kind(value: Any) -> Any:
    is_generator = isinstance(value, np.random.RandomState | np.random.Generator)
    return RandomState() if is_generator else value
