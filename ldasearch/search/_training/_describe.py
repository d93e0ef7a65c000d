"""Write a procedure down, the same way in every process.

`repr` will not do: it shortens long estimators, and shows memory addresses.
"""

import functools
import hashlib
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any

import numpy as np
from scipy import stats
from sklearn.frozen import FrozenEstimator

from ldasearch.models._hashing import digest
from ldasearch.models._nesting import library

_MAX_SHOWN = 30
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice)


def describe(value: Any) -> str:
    """Return text for a reader: an estimator with the options that were changed."""
    return Writer(exact=False).write(value)


def fingerprint(value: Any) -> str:
    """Return a hash that also covers what `describe` shortens, and ad hoc code."""
    text = Writer(exact=True).write(value)
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


@dataclass(frozen=True)
class Writer:
    """Writes any value as text; with `exact`, leaving out nothing that it can read."""

    exact: bool
    parents: tuple[int, ...] = ()

    def write(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) in self.parents:
            return "..."
        return replace(self, parents=(*self.parents, id(value)))._compound(value)

    def _compound(self, value: Any) -> str:
        if isinstance(value, type):
            return value.__name__
        if isinstance(value, Mapping):
            pairs = (f"{self.write(k)}: {self.write(v)}" for k, v in value.items())
            return self._join("{}", sorted(pairs))
        if isinstance(value, set | frozenset):
            return self._join("{}", sorted(map(self.write, value)))
        if isinstance(value, list | tuple):
            brackets = "()" if isinstance(value, tuple) else "[]"
            return self._join(brackets, list(map(self.write, value)))
        if hasattr(value, "get_params"):
            return self._estimator(value)
        # A CatBoost Pool has a shape too, but gives no values.
        if getattr(value, "shape", None) and library(value) != "catboost":
            return self._table(value)
        if hasattr(value, "rvs") and hasattr(value, "dist"):
            return self._distribution(value)
        if isinstance(value, functools.partial):
            return self._call("partial", (value.func, *value.args), value.keywords)
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return self._function(value)
        if isinstance(value, CodeType):
            return self.write([value.co_code, value.co_consts, value.co_names])
        if isinstance(value, re.Pattern | np.dtype):
            return repr(value)
        return self._object(value)

    def _object(self, value: Any) -> str:
        state = getattr(value, "__dict__", {})
        if not self.exact:
            state = {k: v for k, v in state.items() if k[0] != "_" and v is not None}
        return self._call(type(value).__name__, (), state)

    def _join(self, brackets: str, parts: list[str]) -> str:
        if not self.exact and len(parts) > _MAX_SHOWN:
            parts = [f"<{len(parts)} items>"]
        return f"{brackets[0]}{', '.join(parts)}{brackets[1]}"

    def _call(self, name: str, args: Any, keywords: Mapping[str, Any]) -> str:
        named = (f"{key}={self.write(keywords[key])}" for key in sorted(keywords))
        return f"{name}({', '.join([*map(self.write, args), *named])})"

    def _estimator(self, estimator: Any) -> str:
        signature = inspect.signature(type(estimator).__init__).parameters
        changed = {}
        for name, value in estimator.get_params(deep=False).items():
            default = signature[name].default if name in signature else None
            is_simple = isinstance(value, (*_PLAIN, tuple, type))
            if not (is_simple and repr(value) == repr(default)):
                changed[name] = value
        if self.exact and isinstance(estimator, FrozenEstimator):
            learnt = vars(estimator.estimator).items()
            changed |= {k: v for k, v in learnt if k[-1] == "_" and k[0] != "_"}
        return self._call(type(estimator).__name__, (), changed)

    def _distribution(self, frozen: Any) -> str:
        name = frozen.dist.name
        if type(getattr(stats, name, None)) is type(frozen.dist):
            return self._call(name, frozen.args, frozen.kwds)
        # A histogram or a home-made one, which is told from others by its values.
        sample = frozen.rvs(1000, random_state=0).ravel() if self.exact else ()
        values = "".join(f" {value:.9g}" for value in sample)
        return self._call(type(frozen.dist).__name__, frozen.args, frozen.kwds) + values

    def _table(self, table: Any) -> str:
        if len(table.shape) == 1 and table.shape[0] <= _MAX_SHOWN:
            return self.write(list(table))
        contents = f" {digest(table)}" if self.exact and all(table.shape) else ""
        return f"<array of shape {tuple(table.shape)}{contents}>"

    def _function(self, function: Any) -> str:
        name = str(getattr(function, "__qualname__", function.__name__))
        is_ad_hoc = "<" in name or getattr(function, "__module__", "") == "__main__"
        if not (self.exact and is_ad_hoc and inspect.isfunction(function)):
            return name.rpartition("<locals>.")[2]
        # Its name says nothing about what it does. Lists and the like that it uses
        # are left out, as they tend to be logs and caches; a resumed search measures
        # its models again instead.
        used = inspect.getclosurevars(function)
        constants = {
            key: value
            for key, value in {**used.globals, **used.nonlocals}.items()
            if isinstance(value, (*_PLAIN, tuple, np.generic))
            or inspect.isroutine(value)
        }
        parts = (function.__code__, function.__defaults__, function.__kwdefaults__)
        return self._call("function", parts, constants)
