"""Whether the chosen model predicts as well as the baseline, on the audit set."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import get_scorer

from ldasearch.disparity._score_intervals import (
    Change,
    accuracy_change,
    auc_change,
    ks_change,
    score_change,
)
from ldasearch.search._dataset import Dataset
from ldasearch.search._training._column import applied
from ldasearch.search._training._scoring import (
    Evaluation,
    evaluate,
    is_standard,
    scores_of,
)

_RESPONSES = ("predict", "predict_proba", "predict_log_proba", "decision_function")


@dataclass(frozen=True)
class Examined(Evaluation):
    """An evaluation, with the scores behind its decisions if it has usable ones."""

    scores: NDArray[np.float64] | None

    @classmethod
    def of(cls, evaluation: Evaluation, rows: Dataset) -> Self:
        try:
            scores = scores_of(evaluation.model, rows)
        except MemoryError:
            raise
        except Exception:
            # The search may never have needed them, so they must not cost the audit.
            scores = None
        if scores is not None and (
            scores.shape != (len(rows),) or np.isnan(scores).any()
        ):
            scores = None
        return cls(evaluation.model, evaluation.decisions, evaluation.score, scores)


class Performance(NamedTuple):
    """The search's score, and AUC and KS where both models have scores."""

    score_change: Change | None
    auc: Change | None
    ks: Change | None


def compare_performance(
    chosen: Examined,
    baseline: Examined,
    rows: Dataset,
    scorer: Any,
    alpha: float,
    seed: int,
) -> Performance:
    """Compare two models on the rows that have an outcome, at level `alpha`."""
    known = rows.cohort.has_outcome
    scored: Any = slice(None) if known is None else known
    cohort = rows.cohort.with_outcomes()
    auc = ks = change = None
    if chosen.scores is not None and baseline.scores is not None:
        scores = chosen.scores[scored], baseline.scores[scored]
        auc, ks = auc_change(cohort, *scores, alpha), ks_change(cohort, *scores, alpha)
    if not np.isfinite([chosen.score, baseline.score]).all():
        return Performance(None, auc, ks)

    if scorer is None or _is(scorer, "accuracy", rows):
        decisions = chosen.decisions[scored], baseline.decisions[scored]
        change = accuracy_change(cohort, *decisions, alpha)
    elif auc is not None and _is(scorer, "roc_auc", rows):
        change = auc
    else:
        rows = rows.with_outcomes()
        ours, theirs = (_on_subsets(m.model, rows, scorer) for m in (chosen, baseline))
        with warnings.catch_warnings(action="ignore"):
            change = score_change(cohort, ours, theirs, alpha, seed)
    interval = None if change is None else change.interval
    return Performance(Change(chosen.score, baseline.score, interval), auc, ks)


def _is(scorer: Any, name: str, rows: Dataset) -> bool:
    """Whether a scorer is a standard one whose noise has a formula."""
    is_plain = is_standard(scorer) and not rows.score_params
    return is_plain and repr(scorer) == repr(get_scorer(name))


def _on_subsets(
    model: Any, rows: Dataset, scorer: Any
) -> Callable[[NDArray[np.intp]], float]:
    """Return a model's score as a function of the positions of some rows."""
    if is_standard(scorer):
        model = _Remembered(applied(model, rows), rows)
        rows = replace(rows, X=np.arange(len(rows)))

    def score(positions: NDArray[np.intp]) -> float:
        try:
            return evaluate(model, rows.take(positions), scorer).score
        except MemoryError:
            raise
        except Exception:
            # A user's scorer may be bound to the rows that it was written for.
            return np.nan

    return score


class _Remembered:
    """A model that takes the positions of rows, and predicts each row only once."""

    def __init__(self, model: Any, rows: Dataset) -> None:
        self._model = model
        self._response = functools.cache(
            lambda name: np.asarray(getattr(model, name)(rows.features()))
        )

    def __sklearn_tags__(self) -> Any:
        return self._model.__sklearn_tags__()

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._model, name)
        if name not in _RESPONSES:
            return attribute
        return functools.wraps(attribute)(lambda rows: self._response(name)[rows])
