"""Open a way for weights and groups by metadata routing, or say what blocks it."""

from typing import Any, NoReturn

from sklearn import config_context
from sklearn.ensemble import StackingClassifier
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    get_routing_for_object,
    process_routing,
)

from ldasearch.models._chain import (
    GROUPS,
    WEIGHTS,
    chain_of,
    class_name,
    forwards_itself,
    holds,
    is_scikit_learns,
    learners,
    trained_parts,
)
from ldasearch.models._nesting import last_step
from ldasearch.models._requests import (
    consumed,
    is_routing,
    own_requests,
    request,
    weighted_scoring,
)


def declines_sample_weight(model: Any) -> bool:
    """Whether the user has said, by metadata routing, not to weight its training."""
    if not is_routing():
        return False
    ends = [each for each in learners(model) if not forwards_itself(each)]
    is_refused = [own_requests(each).get(WEIGHTS) is False for each in ends]
    step = last_step(model)
    return any(is_refused) and all(is_refused) and not consumed(step, [WEIGHTS])


def complete_requests(model: Any, needed: set[str], takers: list[Any]) -> None:
    """Request what is needed where the user has not said, and see that it arrives."""
    parts, chain = list(trained_parts(model)), list(chain_of(model))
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
        if is_in_chain and isinstance(part, Pipeline):
            # A tuner in scikit-learn 1.6 asks the Pipeline itself, not its last step.
            part.set_score_request(sample_weight=True)
        if is_in_chain and is_scikit_learns(part) and getattr(part, "scoring", None):
            part.scoring = weighted_scoring(part.scoring)
        # The penalty leaves the request to its model, which may be unable to make one.
        is_silent = forwards_itself(part) and own_requests(part).get(WEIGHTS) is False
        if is_in_chain and is_silent and not declines_sample_weight(part.estimator):
            part.set_fit_request(sample_weight=True)
    for learner in learners(model):
        _check_route(parts, learner, WEIGHTS)


def _check_route(parts: list[Any], target: Any, name: str) -> None:
    """Refuse unless every wrapper around `target` routes `name` to it."""
    if own_requests(target).get(name, True) is not True:
        return
    for part in reversed([part for part in parts if holds(part, target)]):
        # It hands all that it gets to its final estimator, wanted or not.
        is_stack = isinstance(part, StackingClassifier)
        if (is_stack and name == GROUPS) or not (is_stack or consumed(part, [name])):
            _refuse(parts, part, target, name)
        if isinstance(get_routing_for_object(part), MetadataRouter) and not is_stack:
            try:
                process_routing(part, "fit", **{name: True})
            except UnsetMetadataPassedError:
                if not forwards_itself(part):
                    _refuse(parts, part, target, name)


def _refuse(parts: list[Any], cause: Any, target: Any, name: str) -> NoReturn:
    around = (each for each in parts if holds(each, target) and each is not target)
    wrappers = [each for each in around if not isinstance(each, Pipeline)]
    if not any(cause is each for each in wrappers):
        cause = (wrappers or parts)[0]
    wrapper, inner = class_name(cause), class_name(target)
    if name == GROUPS:
        remedy = f"Nest them the other way, as in {inner}({wrapper}(...))."
    else:
        remedy = (
            f"Let {wrapper} hold the classifier alone, with any Pipeline around it; if "
            f"it still refuses, use {wrapper}(GapPenalizedClassifier({inner}(...))), "
            "which hands on weights even at a penalty of 0."
        )
    raise ValueError(f"{name} cannot reach {inner} through {wrapper}. {remedy}")


def check_encoders_can_route(model: Any, wrapper: Any) -> None:
    """Refuse a TargetEncoder where routing breaks it, as in scikit-learn 1.9."""
    if not any(isinstance(part, TargetEncoder) for part in trained_parts(model)):
        return
    try:
        with config_context(enable_metadata_routing=True):
            TargetEncoder(cv=2).fit_transform([[0]] * 4, [0, 0, 1, 1])
    except KeyError:
        name = class_name(wrapper)
        raise ValueError(
            f"{name} passes on sample_weight and sensitive_features only under "
            "metadata routing, where this scikit-learn's TargetEncoder fails. Use "
            f"{name}(GapPenalizedClassifier(...)), with the encoder inside the penalty."
        ) from None
