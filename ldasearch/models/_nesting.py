"""Find one's way around a model that is made of other models."""

from collections.abc import Iterator
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def steps(model: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each step of a model that may be a nested Pipeline, with its prefix."""
    if not isinstance(model, Pipeline):
        yield prefix, model
        return
    for name, step in model.steps:
        yield from steps(step, f"{prefix}{name}__")


def last_step(model: Any) -> Any:
    """Return the model itself, or the classifier at the end of its Pipeline."""
    return list(steps(model))[-1][1]


def estimators_in(value: Any) -> Iterator[Any]:
    """Yield `value` if it is an estimator, or else those in its lists and dicts."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, str | int | float | None):
                yield from estimators_in(item)
    elif hasattr(value, "get_params") and not isinstance(value, type):
        yield value


def children(model: Any) -> list[Any]:
    """Return the estimators among the parameters of one that is not frozen."""
    if isinstance(model, Pipeline):  # Every draw asks, and `get_params` is slow.
        return list(estimators_in(model.steps))
    if isinstance(model, FrozenEstimator) or not hasattr(model, "get_params"):
        return []
    return list(estimators_in(model.get_params(deep=False)))


def nested(value: Any) -> Iterator[Any]:
    """Yield every estimator in `value`, outermost first, but none in a frozen one."""
    for model in estimators_in(value):
        yield model
        yield from nested(children(model))


def library(model: Any) -> str | None:
    """Name the boosting library that a model's class comes from, if any."""
    packages = {cls.__module__.partition(".")[0] for cls in type(model).__mro__}
    return min(packages & {"catboost", "lightgbm", "xgboost"}, default=None)
