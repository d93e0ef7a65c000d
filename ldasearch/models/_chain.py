"""Which parts of a model learn from weights and groups, and what stands before them."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any

from sklearn.ensemble import BaggingClassifier, StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ldasearch.models._nesting import children, estimators_in, last_step

WEIGHTS, GROUPS = "sample_weight", "sensitive_features"

# The parameters in which wrappers hold their classifiers.
_WRAPPED = (
    "estimator",
    "estimators",
    "final_estimator",
    "param_grid",
    "param_distributions",
)


def trained_parts(model: Any) -> Iterator[Any]:
    """Yield the model and its parts. One that takes groups sees to its own."""
    yield model
    if not names_groups(model):
        for child in children(model):
            yield from trained_parts(child)


def holds(model: Any, part: Any) -> bool:
    """Whether `part` is the model, or is trained within it."""
    return any(each is part for each in trained_parts(model))


def chain_of(model: Any) -> Iterator[Any]:
    """Yield the classifiers that make the decision, and the wrappers around them."""
    yield model
    for inner in wrapped(model):
        yield from chain_of(inner)


def learners(model: Any) -> list[Any]:
    """Return the ends of the chain, except those that are frozen."""
    ends = (part for part in chain_of(model) if not wrapped(part))
    return [part for part in ends if not isinstance(part, FrozenEstimator | Pipeline)]


def wrapped(model: Any) -> list[Any]:
    """Return the classifiers to which a wrapper hands its weights."""
    if isinstance(model, Pipeline):
        return list(estimators_in(model.steps[-1]))
    if names_groups(model) or not children(model):
        return []
    params = model.get_params(deep=False)
    found = estimators_in([params.get(name) for name in _WRAPPED])
    # A tuner's grid may hold transformers too.
    inner = [each for each in found if not _is_transformer(last_step(each))]
    weighs_itself = isinstance(model, BaggingClassifier) or (
        fit_takes(model, WEIGHTS) and not is_scikit_learns(model)
    )
    return [each for each in inner if not weighs_itself or fit_takes(each, WEIGHTS)]


def _is_transformer(step: Any) -> bool:
    is_classifier = hasattr(step, "predict") or isinstance(step, StackingClassifier)
    return not is_classifier and not isinstance(step, str | None)


def fit_takes(model: Any, name: str) -> bool:
    """Whether the model's ``fit`` has a parameter of this name."""
    fit = getattr(model, "fit", None)
    return fit is not None and name in _parameters(getattr(fit, "__func__", fit))


@functools.lru_cache(maxsize=256)
def _parameters(function: Any) -> frozenset[str]:
    # Every draw asks this of every part, and reading a signature is slow.
    return frozenset(inspect.signature(function).parameters)


def names_groups(model: Any) -> bool:
    """Whether the model's own ``fit`` has a parameter for the groups."""
    return fit_takes(model, GROUPS)


def hands_on(model: Any) -> bool:
    """Whether the model's ``fit`` takes any keyword, for the models within it."""
    return any(fit_takes(model, name) for name in ("params", "fit_params"))


def forwards_itself(model: Any) -> bool:
    """Whether this is a wrapper like the penalty, whose ``fit`` calls `fit_model`."""
    return names_groups(model) and hasattr(model, "estimator")


def is_scikit_learns(model: Any) -> bool:
    """Whether the model's ``fit`` is scikit-learn's, and so known to us."""
    return bool(model.fit.__module__.startswith("sklearn."))


def class_name(model: Any) -> str:
    """Name a model in a message."""
    return type(model).__name__
