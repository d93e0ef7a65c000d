"""Give a scorer what it asks for, and check that it is about the right label."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from sklearn.metrics import get_scorer

from ldasearch.disparity._columns import read_table
from ldasearch.models._requests import is_routing, own_requests
from ldasearch.search._cautions import caution
from ldasearch.search._dataset import count_rows
from ldasearch.search._training._scoring import is_standard

_GROUPS = "sensitive_features"
# Metrics of one label, as the repr of a scorer that names no other shows them.
_ONE_SIDED = re.compile(
    r"make_scorer\((?P<metric>(positive|negative)_likelihood_ratio"
    r"|(recall|precision|average_precision|f1|fbeta|jaccard)_score), "
    r"(?!.*(pos_label=(?!None)|average=(?!binary)))"
)


def scorer_arguments(scoring: Any, ours: Mapping[str, Any], X: Any) -> dict[str, Any]:
    """Return those of `ours`, the search's own arguments, that a scorer names."""
    if not callable(scoring):
        return {}
    requests = own_requests(scoring, "score")
    sources = {
        name: name if alias is True else alias
        for name, alias in (requests.items() if is_routing() else ())
        if name != "sample_weight"
    }
    if sources.get(_GROUPS) is None and _awaits_groups(scoring, requests):
        sources[_GROUPS] = _GROUPS
    return {
        # A dict or a list of columns could not be cut by rows.
        name: value
        if count_rows(value) == count_rows(X)
        else read_table(value, X, "X")[0]
        for name, source in sources.items()
        if source != "y" and (value := ours.get(source)) is not None
    }


def _awaits_groups(scorer: Any, requests: Mapping[str, Any]) -> bool:
    """Whether a scorer has a parameter for the groups, and no value for it yet."""
    if is_standard(scorer):
        is_open = requests.get(_GROUPS, False) is not False
        return is_open and f", {_GROUPS}=" not in repr(scorer)
    parameter = inspect.signature(scorer).parameters.get(_GROUPS)
    return parameter is not None and (
        parameter.default is None or parameter.default is parameter.empty
    )


def check_scorer_label(scoring: Any, labels: list[Any], pos_label: Any) -> None:
    """Warn if the scorer is about the unfavourable label though nobody said so."""
    if scoring is None or not is_standard(scorer := get_scorer(scoring)):
        return
    if (match := _ONE_SIDED.match(repr(scorer))) is None:
        return
    metric = match["metric"]
    is_ratio = metric.endswith("ratio")
    scored = labels[1] if is_ratio else 1
    if scored in labels and scored != pos_label:
        caution(
            f"The floor is on {metric} for the label {scored!r}, while the favourable "
            f"outcome is pos_label={pos_label!r}. A scorer has a pos_label of its own: "
            + (
                "recode y if this one is to be about the favourable outcome."
                if is_ratio
                else f"say which you mean, as in scoring=make_scorer({metric}, "
                f"pos_label={pos_label!r})."
            )
        )
