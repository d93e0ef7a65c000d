"""Find the columns that are worth trying to do without, for the price of one fit."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ldasearch.search._dataset import Dataset
from ldasearch.search._guide._goal import Floats, Goal, Trial
from ldasearch.search._guide._settings import Suspect
from ldasearch.search._plan import Plan
from ldasearch.search._training._failures import is_machine_failure
from ldasearch.search._training._scoring import evaluate, train
from ldasearch.search._training._shuffling import (
    affordable_rows,
    associations,
    shortlist,
    shuffled,
)

_MAX_SHUFFLED = 60
_MAX_SUSPECTS = 24
_MAX_TRAINING_ROWS = 50_000
_MAX_SCREENING_ROWS = 10_000


def screen(
    plan: Plan,
    goal: Goal,
    probe: Any,
    columns: dict[int, str],
    rng: np.random.RandomState,
) -> list[Suspect]:
    """Fit `probe`, and see how it does with each of the main `columns` shuffled.

    It is fitted on two thirds of the training rows and judged on the others. So what
    it finds is evidence apart from the validation set, and does not wear that out.
    """
    training = plan.splits.training
    order = rng.permutation(len(training))
    held = min(len(order) // 3, affordable_rows(training.X, _MAX_SCREENING_ROWS))
    rows = training.take(np.sort(order[:held]))
    positions = list(columns)

    def figures(rows: Dataset) -> tuple[Floats | None, Any]:
        tested = evaluate(probe, rows, plan.scorer, goal.share)
        cohort, decisions = rows.cohort, tested.decisions
        loss = plan.measure(cohort, decisions)
        trial = Trial(
            "", tested.score, loss, cohort.share(decisions), cohort.tally(decisions)
        )
        return goal.figures(trial), decisions

    plain, decisions = None, rows.cohort.truth
    with _unless_it_fails():
        train(probe, training.take(np.sort(order[held:][:_MAX_TRAINING_ROWS])))
        plain, decisions = figures(rows)

    used, leans = (
        each[positions] for each in associations(rows, [decisions], plan.measure.groups)
    )
    leans = leans / max(leans.max(initial=0.0), 1e-12)
    suspects = []
    for index in shortlist([leans, used], _MAX_SHUFFLED):
        effect = np.zeros_like(goal.baseline)
        if plain is not None:
            with _unless_it_fails():
                moved, _ = figures(shuffled(rows, positions[index], rng))
                effect = effect if moved is None else moved - plain
        suspects.append(Suspect(columns[positions[index]], effect, float(leans[index])))
    return _most_likely(goal, suspects)


def _most_likely(goal: Goal, suspects: Sequence[Suspect]) -> list[Suspect]:
    if not suspects:
        return []
    losses = goal.loss(goal.baseline + np.array([each.effect for each in suspects]))
    leans = np.array([each.lean for each in suspects])
    return [suspects[index] for index in shortlist([-losses, leans], _MAX_SUSPECTS)]


@contextmanager
def _unless_it_fails() -> Iterator[None]:
    """Pass over a model's failure, but not the machine's, which would not recur."""
    outer = sys.exception()
    try:
        yield
    except Exception as error:
        if is_machine_failure(error, outer):
            raise
