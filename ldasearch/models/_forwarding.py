"""Get weights and groups to the parts of a model that learn from them.

Plain keywords do where they are sure to arrive. But scikit-learn's wrappers drop or
refuse some of those, so elsewhere the model is fitted under metadata routing, with the
requests that its user has left open filled in. What neither way reaches is an error.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NoReturn

from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, StackingClassifier
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.multiclass import (
    OneVsOneClassifier,
    OneVsRestClassifier,
    OutputCodeClassifier,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    get_routing_for_object,
    process_routing,
)
from sklearn.utils.validation import has_fit_parameter

from ldasearch.disparity._groups import Groups
from ldasearch.models._cloning import clone_model
from ldasearch.models._nesting import children, estimators_in, last_step, steps
from ldasearch.models._requests import (
    consumed,
    is_routing,
    own_requests,
    request,
    route,
    weighted_scoring,
)

WEIGHTS, GROUPS = "sample_weight", "sensitive_features"

# These refuse every keyword unless routing is on.
_ROUTING_ONLY = (
    FixedThresholdClassifier,
    TunedThresholdClassifierCV,
    OneVsOneClassifier,
    OneVsRestClassifier,
    OutputCodeClassifier,
    RFECV,
    SelfTrainingClassifier,
)
_WRAPPED = (
    "estimator",
    "estimators",
    "final_estimator",
    "param_grid",
    "param_distributions",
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

    The weights go to the classifier at its end, the groups to each part that names
    them, and `params` to the model as they are. Under metadata routing, a model that
    has asked for any of these gets what it asked for, by scikit-learn's rules.
    """
    ours = {WEIGHTS: sample_weight, GROUPS: sensitive_features}
    ours = {name: value for name, value in ours.items() if value is not None}
    keywords, is_routed = _address(model, ours, dict(params or {}))
    with config_context(enable_metadata_routing=is_routed):
        model.fit(X, y, **keywords)
    return model


def check_forwarding(
    model: Any, names: Collection[str], params: Collection[str]
) -> Any:
    """Raise what `fit_model` would, if given `names` and `params`, but fit nothing.

    Returns a clone of the model with the requests that it would be fitted under, or
    None if plain keywords do.
    """
    model = clone_model(model)
    ours, others = dict.fromkeys(names, True), dict.fromkeys(params, True)
    return model if _address(model, ours, others)[1] else None


def check_can_penalize(estimator: Any, params: Collection[str]) -> None:
    """Refuse a model that would not learn from the weights that a penalty makes."""
    if cause := unweighted_part(estimator):
        raise ValueError(
            f"A penalty works through sample_weight, which {cause} does not take. Use "
            "a classifier that does, or widen the search with RandomFeatureMask."
        )
    for name in params:
        if name.endswith(f"__{WEIGHTS}"):
            raise ValueError(
                f"{name} would clash with the weights that the penalty makes. "
                "Pass sample_weight instead, and the two are combined."
            )
    if not _learners(estimator):
        raise ValueError(
            "A penalty works through sample_weight, and the model in this "
            f"{_name(last_step(estimator))} is frozen, so it learns nothing from them. "
            "Put the penalty around the model itself, not a FrozenEstimator."
        )
    routed = check_forwarding(estimator, [WEIGHTS], params)
    if routed is not None and all(map(_declines, _learners(routed))):
        raise ValueError(
            f"A penalty works through sample_weight, and {_name(_learners(routed)[0])} "
            "has asked for other weights, or none. Give it set_fit_request("
            "sample_weight=True); weights passed as sample_weight are combined with "
            "those of the penalty."
        )


def unweighted_part(model: Any) -> str | None:
    """Name a classifier in `model` that cannot be trained with weights, if any."""
    for part in _chain(model):
        if not (isinstance(part, Pipeline | FrozenEstimator) or _accepts_weights(part)):
            outer = last_step(model)
            return _name(part) + ("" if part is outer else f" in {_name(outer)}")
    return None


def declines_sample_weight(model: Any) -> bool:
    """Whether the user has said, by metadata routing, not to weight its training."""
    if not is_routing():
        return False
    learners = [each for each in _learners(model) if not _forwards_itself(each)]
    is_refused = [own_requests(each).get(WEIGHTS) is False for each in learners]
    step = last_step(model)
    return any(is_refused) and all(is_refused) and not consumed(step, [WEIGHTS])


def takes_groups(model: Any) -> bool:
    """Whether `fit_model` would show ``sensitive_features`` to this model."""
    return any(map(_names_groups, _trained_parts(model))) or bool(
        is_routing() and consumed(model, [GROUPS])
    )


def usable_params(model: Any, params: Collection[str]) -> set[str]:
    """Return those of `params` that the model's ``fit`` may take."""
    if is_routing():
        return consumed(model, params)
    return {name for name in params if _may_take(model, name)}


def _may_take(model: Any, name: str) -> bool:
    if isinstance(model, Pipeline):
        step, _, rest = name.partition("__")
        return step in model.named_steps and _may_take(model.named_steps[step], rest)
    if isinstance(model, FrozenEstimator) or has_fit_parameter(model, name):
        return not isinstance(model, FrozenEstimator)
    inner = _wrapped(model)
    takes_any = _hands_on(model) or has_fit_parameter(model, "kwargs")
    return takes_any and (not inner or any(_may_take(each, name) for each in inner))


def _address(
    model: Any, ours: dict[str, Any], params: dict[str, Any]
) -> tuple[dict[str, Any], bool]:
    """Return the keywords for the model's ``fit``, and whether to route them."""
    if not (ours or params):
        return {}, False
    takers = [part for part in _trained_parts(model) if _names_groups(part)]
    needed = {name for name in ours if name == WEIGHTS or takers}
    # A keyword with a step's prefix is the user's own way of getting it there.
    needed -= {name.rpartition("__")[2] for name in params if "__" in name}
    _check_rows_are_kept(model, needed)

    requested = consumed(model, [*ours, *params]) if is_routing() else set()
    if is_routing() and params and not route(model, params):
        params = {}  # They are all for a scorer.
    # Weights that we make, or that also weight the rates, are not optional, so a model
    # that is silent about them is served as it would be without routing.
    follows_user = is_routing() and (params or (requested and needed <= requested))
    if not follows_user:
        obstacle = _obstacle(model, needed, takers)
        if obstacle is None:
            return params | _plain_keywords(model, ours), False
        if params:
            raise ValueError(
                f"{_name(obstacle)} passes on {' and '.join(sorted(needed))} only "
                f"under metadata routing, where {sorted(params)} must be requested. "
                "Call sklearn.set_config(enable_metadata_routing=True), and "
                "set_fit_request on the model that takes them."
            )
        _check_encoders_can_route(model, obstacle)
    with config_context(enable_metadata_routing=True):
        _complete_requests(model, needed, takers)
        given = {name: ours[name] for name in ours if name in needed | requested}
        if GROUPS in given:
            given[GROUPS] = _groups_for(takers, given[GROUPS])
        return route(model, given | params), True


def _groups_for(takers: list[Any], groups: Any) -> Any:
    """Turn encoded groups into plain labels, unless they are for a penalty."""
    is_foreign = isinstance(groups, Groups) and not any(map(_forwards_itself, takers))
    return groups.values() if is_foreign else groups


def _plain_keywords(model: Any, ours: dict[str, Any]) -> dict[str, Any]:
    keywords = {}
    for prefix, step in steps(model):
        if GROUPS in ours and _names_groups(step):
            keywords[prefix + GROUPS] = _groups_for([step], ours[GROUPS])
    if WEIGHTS in ours:
        keywords[prefix + WEIGHTS] = ours[WEIGHTS]
    return keywords


def _obstacle(model: Any, needed: set[str], takers: list[Any]) -> Any:
    """Return a wrapper that plain keywords would not get through, or None."""
    if WEIGHTS in needed and not _passes_weights(last_step(model)):
        return last_step(model)
    if GROUPS in needed:
        for _, step in steps(model):
            if any(_holds(step, taker) and taker is not step for taker in takers):
                return step
    return None


def _passes_weights(model: Any) -> bool:
    """Whether a plain ``sample_weight`` gets to every classifier in the model."""
    if isinstance(model, (Pipeline, *_ROUTING_ONLY)):
        return False
    inner = [each for each in _wrapped(model) if not isinstance(each, FrozenEstimator)]
    if isinstance(model, CalibratedClassifierCV):
        # It looks at the signature, and otherwise weights the calibration alone.
        if not all(has_fit_parameter(each, WEIGHTS) for each in inner):
            return False
    elif not _is_scikit_learns(model):
        inner = [each for each in inner if not isinstance(each, Pipeline)]
    return all(map(_passes_weights, inner))


def _complete_requests(model: Any, needed: set[str], takers: list[Any]) -> None:
    """Request what is needed where the user has not said, and see that it arrives."""
    parts, chain = list(_trained_parts(model)), list(_chain(model))
    if GROUPS in needed:
        for taker in takers:
            request(taker, "fit", GROUPS, True)
            _check_route(parts, taker, GROUPS)
    if WEIGHTS not in needed:
        return
    for part in parts:
        if isinstance(part, FrozenEstimator):
            continue
        is_in_chain = any(part is each for each in chain)
        request(part, "fit", WEIGHTS, is_in_chain)
        request(part, "score", WEIGHTS, is_in_chain)
        if is_in_chain and _is_scikit_learns(part) and getattr(part, "scoring", None):
            part.scoring = weighted_scoring(part.scoring)
        # The penalty leaves the request to its model, which may be unable to make one.
        is_silent = _forwards_itself(part) and own_requests(part).get(WEIGHTS) is False
        if is_in_chain and is_silent and not declines_sample_weight(part.estimator):
            part.set_fit_request(sample_weight=True)
    for learner in _learners(model):
        _check_route(parts, learner, WEIGHTS)


def _check_route(parts: list[Any], target: Any, name: str) -> None:
    """Refuse unless every wrapper around `target` routes `name` to it."""
    if own_requests(target).get(name, True) is not True:
        return
    for part in reversed([part for part in parts if _holds(part, target)]):
        # It hands all that it gets to its final estimator, wanted or not.
        is_stack = isinstance(part, StackingClassifier)
        if (is_stack and name == GROUPS) or not (is_stack or consumed(part, [name])):
            _refuse(parts, part, target, name)
        if isinstance(get_routing_for_object(part), MetadataRouter) and not is_stack:
            try:
                process_routing(part, "fit", **{name: True})
            except UnsetMetadataPassedError:
                if not _forwards_itself(part):
                    _refuse(parts, part, target, name)


def _refuse(parts: list[Any], cause: Any, target: Any, name: str) -> NoReturn:
    around = (each for each in parts if _holds(each, target) and each is not target)
    wrappers = [each for each in around if not isinstance(each, Pipeline)]
    if not any(cause is each for each in wrappers):
        cause = (wrappers or parts)[0]
    wrapper, inner = _name(cause), _name(target)
    if name == GROUPS:
        remedy = f"Nest them the other way, as in {inner}({wrapper}(...))."
    else:
        remedy = (
            f"Let {wrapper} hold the classifier alone, with any Pipeline around it; if "
            f"it still refuses, use {wrapper}(GapPenalizedClassifier({inner}(...))), "
            "which hands on weights even at a penalty of 0."
        )
    raise ValueError(f"{name} cannot reach {inner} through {wrapper}. {remedy}")


def _check_encoders_can_route(model: Any, wrapper: Any) -> None:
    if not any(isinstance(part, TargetEncoder) for part in _trained_parts(model)):
        return
    try:
        with config_context(enable_metadata_routing=True):
            TargetEncoder(cv=2).fit_transform([[0]] * 4, [0, 0, 1, 1])
    except KeyError:
        name = _name(wrapper)
        raise ValueError(
            f"{name} passes on sample_weight and sensitive_features only under "
            "metadata routing, where this scikit-learn's TargetEncoder fails. Use "
            f"{name}(GapPenalizedClassifier(...)), with the encoder inside the penalty."
        ) from None


def _check_rows_are_kept(model: Any, needed: set[str]) -> None:
    """Refuse a resampler in front of a step that needs a value for each row."""
    for pipeline in _trained_parts(model) if needed else ():
        if not isinstance(pipeline, Pipeline):
            continue
        sampler = None
        for _, step in steps(pipeline):
            if sampler is None:
                sampler = step if hasattr(step, "fit_resample") else None
                continue
            wanted = (
                {GROUPS} if any(map(_names_groups, _trained_parts(step))) else set()
            )
            if any(step is each for each in _chain(model)):
                wanted.add(WEIGHTS)
            if lost := sorted(wanted & needed):
                raise ValueError(
                    f"{_name(sampler)} resamples the rows, and its new rows have no "
                    f"{' or '.join(lost)} for {_name(step)}. Leave the sampler out and "
                    "balance the classes with class_weight='balanced', or keep it and "
                    "widen the search with RandomFeatureMask in place of weights."
                )


def _trained_parts(model: Any) -> Iterator[Any]:
    """Yield the model and its parts. One that takes groups sees to its own."""
    yield model
    if not _names_groups(model):
        for child in children(model):
            yield from _trained_parts(child)


def _holds(model: Any, part: Any) -> bool:
    return any(each is part for each in _trained_parts(model))


def _chain(model: Any) -> Iterator[Any]:
    """Yield the classifiers that make the decision, and the wrappers around them."""
    yield model
    for inner in _wrapped(model):
        yield from _chain(inner)


def _learners(model: Any) -> list[Any]:
    """Return the ends of the chain, except those that are frozen."""
    ends = (part for part in _chain(model) if not _wrapped(part))
    return [part for part in ends if not isinstance(part, FrozenEstimator | Pipeline)]


def _wrapped(model: Any) -> list[Any]:
    """Return the classifiers to which a wrapper hands its weights."""
    if isinstance(model, Pipeline):
        return list(estimators_in(model.steps[-1]))
    if _names_groups(model) or not children(model):
        return []
    params = model.get_params(deep=False)
    found = estimators_in([params.get(name) for name in _WRAPPED])
    # A tuner's grid may hold transformers too.
    inner = [each for each in found if not _is_transformer(last_step(each))]
    weighs_itself = isinstance(model, BaggingClassifier) or (
        has_fit_parameter(model, WEIGHTS) and not _is_scikit_learns(model)
    )
    return [
        each for each in inner if not weighs_itself or has_fit_parameter(each, WEIGHTS)
    ]


def _is_transformer(step: Any) -> bool:
    is_classifier = hasattr(step, "predict") or isinstance(step, StackingClassifier)
    return not is_classifier and not isinstance(step, str | None)


def _accepts_weights(model: Any) -> bool:
    return has_fit_parameter(model, WEIGHTS) or _hands_on(model)


def _hands_on(model: Any) -> bool:
    return any(has_fit_parameter(model, name) for name in ("params", "fit_params"))


def _declines(model: Any) -> bool:
    return not _forwards_itself(model) and own_requests(model).get(WEIGHTS) not in (
        True,
        None,
    )


def _names_groups(model: Any) -> bool:
    return bool(has_fit_parameter(model, GROUPS))


def _forwards_itself(model: Any) -> bool:
    """Whether this is a wrapper like the penalty, whose ``fit`` calls `fit_model`."""
    return _names_groups(model) and hasattr(model, "estimator")


def _is_scikit_learns(model: Any) -> bool:
    return bool(model.fit.__module__.startswith("sklearn."))


def _name(model: Any) -> str:
    return type(model).__name__
