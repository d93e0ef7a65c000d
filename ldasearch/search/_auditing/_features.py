"""Find which features carry the gap, in the baseline and in the chosen model."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn import config_context

from ldasearch.certificate._parts._features import FeatureEffect, FeatureReport, Shift
from ldasearch.certificate._protocol import derive_seed
from ldasearch.disparity._estimates import defined
from ldasearch.search._dataset import Dataset
from ldasearch.search._plan import Plan
from ldasearch.search._training._scoring import evaluate
from ldasearch.search._training._seeding import one_thread
from ldasearch.search._training._shuffling import (
    affordable_rows,
    associations,
    feature_names,
    shortlist,
    shuffled,
)

# Together these cap what each model has to predict, whatever the size of the data.
_MAX_FEATURES = 16
_MAX_PREDICTIONS = 80_000


def weigh_features(
    plan: Plan, rows: Dataset, *, chosen: Any, baseline: Any, dropped: Sequence[str]
) -> FeatureReport | None:
    """Shuffle each main feature among some held-out rows, and see what moves.

    `baseline` is None if it is only a column, and `dropped` names what the chosen
    model does without. Returns None if the rows are not a table.
    """
    names = feature_names(rows.X)
    if not names:
        return None
    seed = derive_seed(plan.seed, "features")
    most = affordable_rows(rows.X, _MAX_PREDICTIONS // min(len(names), _MAX_FEATURES))
    if len(rows) > most:
        rows = rows.take(
            np.sort(np.random.RandomState(seed).permutation(len(rows))[:most])
        )

    # A warning about shuffled rows would be taken for one about the real ones.
    quietly = warnings.catch_warnings(action="ignore")
    with config_context(**plan.config), one_thread(), quietly:
        before, after = (_Probe(plan, model, rows) for model in (baseline, chosen))
        is_dropped = np.isin(names, dropped)
        effects = []
        for position in _main_features(plan, rows, (before, after), is_dropped):
            rng = np.random.RandomState(derive_seed(seed, "column", position))
            altered = shuffled(rows, position, rng)
            effects.append(
                FeatureEffect(
                    names[position], before.shift(altered), after.shift(altered)
                )
            )
    effects.sort(key=_carried)
    return FeatureReport(len(rows), len(names), tuple(effects))


class _Probe:
    """A model, and how it does on the rows as they are.

    No error of the model's escapes, as a finished search must not be lost to this.
    """

    def __init__(self, plan: Plan, model: Any, rows: Dataset) -> None:
        self._plan, self._model = plan, model
        self._plain, self.decisions = None, None
        if model is not None:
            with suppress(Exception):
                self._plain, self.decisions = self._measure(rows)

    def _measure(self, rows: Dataset) -> tuple[Any, Any]:
        tested = evaluate(self._model, rows, self._plan.scorer)
        loss = self._plan.measure(rows.cohort, tested.decisions)
        return np.array([loss, tested.score]), tested.decisions

    def shift(self, altered: Dataset) -> Shift | None:
        """Return how its figures differ on altered rows; None if it cannot say."""
        if self._plain is not None:
            with suppress(Exception):
                return Shift(*map(defined, self._measure(altered)[0] - self._plain))
        return None


def _main_features(
    plan: Plan, rows: Dataset, probes: Sequence[_Probe], is_dropped: Any
) -> list[int]:
    """Return all the columns or, of many, those most tied to decisions and groups."""
    if len(is_dropped) <= _MAX_FEATURES:
        return list(range(len(is_dropped)))
    decisions = [each.decisions for each in probes if each.decisions is not None]
    used, tied = associations(
        rows, decisions or [rows.cohort.truth], plan.measure.groups
    )
    # Dropped columns come first: a team has to say what dropping them did.
    return shortlist([used * tied + is_dropped, used], _MAX_FEATURES)


def _carried(effect: FeatureEffect) -> float:
    shift = effect.baseline or effect.chosen
    return np.inf if shift is None or shift.disparity is None else shift.disparity
