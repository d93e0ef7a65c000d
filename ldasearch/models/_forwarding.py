"""Get weights and groups to the steps of a model that take them."""

from collections.abc import Iterator, Mapping
from typing import Any

from sklearn import config_context, get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)
from sklearn.utils.validation import has_fit_parameter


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


def takes_sample_weight(model: Any) -> bool:
    """Whether `fit_model` can weight the rows that this model learns from."""
    step = last_step(model)
    if has_fit_parameter(step, "sample_weight"):
        return True
    # Meta-estimators such as GridSearchCV hand on whatever keywords they get.
    hands_on = any(has_fit_parameter(step, name) for name in ("params", "fit_params"))
    inner = getattr(step, "estimator", None)
    return hands_on and (inner is None or takes_sample_weight(inner))


def takes_groups(model: Any) -> bool:
    """Whether `fit_model` would show ``sensitive_features`` to this model."""
    return any(_step_takes_groups(step) for _, step in steps(model)) or bool(
        _is_routing()
        and get_routing_for_object(model).consumes("fit", ["sensitive_features"])
    )


def fit_model(
    model: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    sensitive_features: Any = None,
    params: Mapping[str, Any] | None = None,
) -> Any:
    """Fit `model` in place, and return it.

    The weights go to its last step, the groups to each step that names them, and
    `params` to the model as they are. Under metadata routing, a model that has asked
    for any of these gets what it asked for, by scikit-learn's rules.
    """
    ours = {"sample_weight": sample_weight, "sensitive_features": sensitive_features}
    ours = {name: value for name, value in ours.items() if value is not None}
    keywords = dict(params or {})
    if _is_routing() and (routed := _route(model, ours, keywords)) is not None:
        model.fit(X, y, **routed)
        return model

    for prefix, step in steps(model):
        if sensitive_features is not None and _step_takes_groups(step):
            keywords[f"{prefix}sensitive_features"] = sensitive_features
    if sample_weight is not None:
        keywords[f"{prefix}sample_weight"] = sample_weight
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **keywords)
    return model


def _is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _step_takes_groups(step: Any) -> bool:
    return bool(has_fit_parameter(step, "sensitive_features"))


def _route(
    model: Any, ours: dict[str, Any], params: dict[str, Any]
) -> dict[str, Any] | None:
    """Return the keywords that the model's requests call for; None if it has none.

    Weights that we make, or that also weight the rates, are not optional, so a model
    that is silent about them is served as it would be without routing.
    """
    requested = get_routing_for_object(model).consumes("fit", [*ours, *params])
    needed = {
        name
        for name in ours
        if name == "sample_weight"
        or any(_step_takes_groups(step) for _, step in steps(model))
    }
    if not params and not (requested and needed <= requested):
        return None
    router = MetadataRouter(owner="ldasearch").add(
        model=model, method_mapping=MethodMapping().add(caller="fit", callee="fit")
    )
    given = {name: ours[name] for name in ours if name in needed | requested} | params
    return dict(router.route_params(caller="fit", params=given).model.fit)


def declines_sample_weight(model: Any) -> bool:
    """Whether the user has said, by metadata routing, not to weight its training."""
    if not _is_routing():
        return False
    request = getattr(get_routing_for_object(last_step(model)), "fit", None)
    return request is not None and request.requests.get("sample_weight") is False
