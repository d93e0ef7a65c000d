"""A search with the settings that we recommend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import loguniform, uniform
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline

from ldasearch.disparity._measures import MEASURES
from ldasearch.models._cutoff import score_method
from ldasearch.models._forwarding import takes_groups
from ldasearch.models._mask import RandomFeatureMask
from ldasearch.models._penalty import GapPenalizedClassifier
from ldasearch.search._guide._levers import leading_mask
from ldasearch.search._search import LDASearchCV
from ldasearch.search._setup._preflight import check_estimator_argument

# The guide stops by itself, after about five fits for one price.
_N_GUIDED = 60


def make_search(estimator: Any, *, blind: bool, **options: Any) -> LDASearchCV:
    """Return an unfitted `LDASearchCV` with the settings that we recommend.

    Guided draws look for the best model, at the baseline's share selected. Random
    draws follow until the audited rule certifies the search. `X` reaches the estimator
    as it is given, so it may hold whatever text, categories and gaps that takes.

    Parameters
    ----------
    estimator : classifier or Pipeline
        Your model as it stands. It is also the baseline.
    blind : bool
        If True, no fit sees the groups, and draws do without some features
        (`RandomFeatureMask`). If False, training puts a price on the gap
        (`GapPenalizedClassifier`), which gains much more. There is no default, as
        training with a protected attribute may itself be unlawful in some places.
        Either way the groups are used to choose among models, and never to predict.
    **options
        Any parameters of `LDASearchCV`, in place of the recommended ones.
        ``param_distributions`` may name the parameters of `estimator` itself, and is
        added to the range of the mask or the penalty.

    Returns
    -------
    search : LDASearchCV
        A plain search, whose `get_params` shows all that was chosen.

    Notes
    -----
    A setting gives way to options that rule it out: the rule is ``"anytime"`` with no
    audit set or with a disparity function, there are no guided draws under a shuffling
    `cv`, and the share selected is free for a model that has no scores.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from ldasearch import make_search
    >>> search = make_search(LogisticRegression(), blind=False, gamma=0.02)
    >>> search.estimator
    GapPenalizedClassifier(estimator=LogisticRegression())
    >>> search.rule, search.selection_rate, search.gamma
    ('audited', 'baseline', 0.02)
    """
    if not isinstance(blind, bool | np.bool_):
        raise TypeError(
            "blind must be True, if no fit may see the protected attribute, or False, "
            f"if training may use it; got {blind!r}."
        )
    check_estimator_argument("estimator", estimator)
    disparity = options.get("disparity", "gap")
    model, prefix, space = (
        _masked(estimator) if blind else _penalized(estimator, disparity, options)
    )
    given = options.pop("param_distributions", None)
    widened = _widen(space, given, estimator, model, prefix)

    is_auditable = options.get("audit_size") != 0 and not callable(disparity)
    has_one_split = isinstance(options.get("cv"), PredefinedSplit | None)
    recommended: dict[str, Any] = {
        "selection_rate": "baseline" if score_method(estimator) else None,
        "rule": "audited" if is_auditable else "anytime",
        "n_guided": _N_GUIDED if has_one_split else 0,
    }
    return LDASearchCV(model, widened, **recommended | options)


def _masked(estimator: Any) -> tuple[Any, str, dict[str, Any]]:
    """Return the model to search, the prefix of `estimator` in it, and what varies."""
    if takes_groups(estimator):
        raise ValueError(
            "blind=True, but this estimator takes sensitive_features in its fit. Pass "
            "a model that does not, or set blind=False."
        )
    rates = uniform(0, 0.5)
    if (own := leading_mask(estimator)) is not None:
        return estimator, "", {f"{own}rate": rates}
    model = Pipeline([("mask", RandomFeatureMask()), ("model", estimator)])
    return model, "model__", {"mask__rate": rates}


def _penalized(
    estimator: Any, disparity: Any, options: Mapping[str, Any]
) -> tuple[Any, str, dict[str, Any]]:
    """Return the model to search, the prefix of `estimator` in it, and what varies."""
    space = {"penalty": loguniform(0.02, 1)}
    if isinstance(estimator, GapPenalizedClassifier):
        return estimator, "", space
    model = GapPenalizedClassifier(estimator)
    kind = MEASURES.get(disparity) if isinstance(disparity, str) else None
    if kind is not None and kind.among != MEASURES["gap"].among:
        model.set_params(disparity=disparity, pos_label=options.get("pos_label"))
    return model, "estimator__", space


def _widen(
    space: dict[str, Any], given: Any, estimator: Any, model: Any, prefix: str
) -> Any:
    """Add the user's distributions, named for `estimator` or for `model`, to ours."""
    if isinstance(given, list | tuple) and given:
        return [_widen(space, each, estimator, model, prefix) for each in given]
    if not isinstance(given, Mapping):
        # Anything but None is a mistake, which the search will name.
        return space if given is None else given

    def full_name(name: str, values: Any) -> str:
        # A linear model has a `penalty` too, which is a word and not a price.
        has_words = isinstance(values, list | tuple) and any(
            isinstance(value, str) for value in values
        )
        is_own = name in estimator.get_params() and has_words
        return prefix + name if is_own or name not in model.get_params() else name

    return space | {full_name(name, values): values for name, values in given.items()}
