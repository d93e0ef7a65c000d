"""Copy a model without what it has learnt, also where `clone` cannot."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from ldasearch.models._nesting import library, nested


def clone_model(model: Any, *, safe: bool = True) -> Any:
    """Return what `clone` would, even of a CatBoost model with a list or a dict.

    CatBoost's ``get_params`` returns copies, which `clone` takes for a constructor
    that alters its arguments.
    """
    try:
        return clone(model, safe=safe)
    except RuntimeError:
        rebuilt = replace_parts(
            model, lambda part: _Rebuilt(part) if library(part) == "catboost" else None
        )
        if rebuilt is model:
            raise
    return clone(rebuilt, safe=safe)


def replace_parts(model: Any, replacement: Callable[[Any], Any]) -> Any:
    """Return a copy of `model` with each estimator that has a `replacement` replaced.

    If none has one, this is `model` itself. Frozen estimators are never copied.
    """
    parts = list(nested(model))
    new = {id(part): replacement(part) for part in parts}
    new = {key: part for key, part in new.items() if part is not None}
    if not new:
        return model
    frozen = {id(part): part for part in parts if isinstance(part, FrozenEstimator)}
    return copy.deepcopy(model, frozen | new)


@dataclass(frozen=True)
class _Rebuilt:
    """Stands in for a CatBoost model until it is cloned."""

    model: Any

    def __sklearn_clone__(self) -> Any:
        # A tuple is not copied, so scikit-learn's wrappers can clone the result too.
        params = {
            name: tuple(value) if _is_flat_list(value) else value
            for name, value in self.model.get_params().items()
        }
        return type(self.model)(**params)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(item, str | int | float) for item in value
    )
