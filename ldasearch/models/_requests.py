"""Read and complete a model's requests for metadata routing."""

import copy
from collections.abc import Collection
from typing import Any

from sklearn import get_config
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)


def is_routing() -> bool:
    """Whether scikit-learn's metadata routing is on."""
    return bool(get_config()["enable_metadata_routing"])


def own_requests(model: Any, method: str = "fit") -> dict[str, Any]:
    """Return what an estimator or a scorer asks for itself, by parameter.

    A value is True, False, another name to take it under, or None if nothing was said.
    """
    routing = _routing(model)
    if isinstance(routing, MetadataRouter):
        own = dict(routing).get("$self_request")
        routing = own and own.router
    return dict(getattr(routing, method).requests) if routing is not None else {}


def consumed(model: Any, names: Collection[str], method: str = "fit") -> set[str]:
    """Return those of `names` that the model, or anything in it, has asked for."""
    routing = _routing(model)
    return set() if routing is None else set(routing.consumes(method, names))


def _routing(model: Any) -> Any:
    try:
        return get_routing_for_object(model)
    except NotImplementedError:  # AdaBoost takes no part in routing.
        return None


def route(model: Any, given: dict[str, Any], method: str = "fit") -> dict[str, Any]:
    """Return the keywords with which to call a method, as its requests demand."""
    mapping = MethodMapping().add(caller="fit", callee=method)
    router = MetadataRouter(owner="ldasearch").add(model=model, method_mapping=mapping)
    return dict(router.route_params(caller="fit", params=given).model[method])


def request(model: Any, method: str, name: str, wanted: bool) -> None:
    """Say whether a method wants `name`, unless its user has already said."""
    if own_requests(model, method).get(name, False) is None:
        getattr(model, f"set_{method}_request")(**{name: wanted})


def weighted_scoring(scoring: Any) -> Any:
    """Return a tuner's `scoring` in a form that asks for the weights."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: weighted_scoring(each) for name, each in scoring.items()}
    scorer = get_scorer(scoring)
    requests = own_requests(scorer, "score")
    if requests.get("sample_weight", False) is not None:
        return scoring
    # A scorer forgets its earlier requests when it is given another.
    kept = {name: alias for name, alias in requests.items() if alias is not None}
    return copy.copy(scorer).set_score_request(**kept, sample_weight=True)
