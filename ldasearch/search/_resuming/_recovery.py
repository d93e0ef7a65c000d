"""Get back the very models that a search scored, or refuse to go on with it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from ldasearch.certificate._protocol import derive_seed
from ldasearch.search._dataset import Dataset
from ldasearch.search._draws._draw import run_draw
from ldasearch.search._history import History
from ldasearch.search._options import Options
from ldasearch.search._plan import FixedSplit, Plan
from ldasearch.search._run import Run
from ldasearch.search._setup._baseline import (
    Baseline,
    caution_of_weak_floor,
    measure_baseline,
)
from ldasearch.search._training._scoring import checksum, decide, evaluate
from ldasearch.search._training._seeding import one_thread


def recover_baseline(
    options: Options, plan: Plan, history: History, kept: list[Any]
) -> Baseline:
    """Return the baseline, from among the `kept` models if it is there."""
    model = _recover(
        "the baseline",
        # A frozen baseline is always the one given now, so that a swap is noticed.
        [] if isinstance(options.baseline, FrozenEstimator) else kept,
        refit=lambda: measure_baseline(options, plan).model,
        decisions=lambda model: _baseline_decisions(model, plan),
        expected=history.baseline_decisions,
    )
    criteria = history.criteria
    if isinstance(plan.splits, FixedSplit):
        recorded = criteria.baseline_score, criteria.baseline_disparity
        _check_figures(model, plan, plan.splits.validation, recorded)
    caution_of_weak_floor(criteria)
    return Baseline(model, criteria, history.baseline_tally)


def recover_incumbent(plan: Plan, run: Run, kept: list[Any]) -> Any:
    """Return the incumbent's model, from among the `kept` models if it is there."""
    history, index = run.history, run.counter.best_index
    draw, order = history.outcomes[index].draw, run.schedule.order(index)
    model = _recover(
        f"draw {index}, the best so far,",
        kept,
        refit=lambda: run_draw(plan, history.criteria, order, math.inf).model,
        decisions=lambda model: _decisions(model, plan, draw.seed),
        expected=history.outcomes[index].decisions,
    )
    rows = plan.validation_of(draw.seed)
    _check_figures(model, plan, rows, (draw.score, draw.disparity))
    return model


def new_history(
    options: Options, plan: Plan, baseline: Baseline, identity: dict[str, str]
) -> History:
    """Return the history of a search that has yet to make a draw."""
    return History(
        identity,
        plan.seed,
        float(options.gamma),
        baseline.criteria,
        _baseline_decisions(baseline.model, plan),
        versions={},
        stops=[],
        outcomes=[],
        baseline_tally=baseline.tally,
    )


def _baseline_decisions(model: Any, plan: Plan) -> int:
    """Return the checksum by which the baseline is known again."""
    return _decisions(model, plan, derive_seed(plan.seed, "baseline"))


def _decisions(model: Any, plan: Plan, seed: int) -> int:
    with one_thread():
        return checksum(decide(model, plan.validation_of(seed)))


def _recover(
    name: str,
    kept: list[Any],
    refit: Callable[[], Any],
    decisions: Callable[[Any], int],
    expected: int | None,
) -> Any:
    """Return the very model that was scored, fitting it again only if need be."""
    for model in kept:
        try:
            if model is not None and decisions(model) == expected:
                return model
        except Exception:
            # It was refitted by the user, or saved under other library versions.
            continue
    model = refit()
    if model is None or decisions(model) != expected:
        raise ValueError(
            f"The search cannot go on: {name} no longer makes the decisions that were "
            "recorded. Restore the models, code and library versions that the search "
            "began with, or start a new search."
        )
    return model


def _check_figures(
    model: Any, plan: Plan, rows: Dataset, recorded: tuple[float | None, float | None]
) -> None:
    """Refuse a scorer or a measure that has changed where no hash can see it."""
    with one_thread():
        tested = evaluate(model, rows, plan.scorer)
        found = tested.score, plan.measure(rows.cohort, tested.decisions)
    before = np.array(recorded, dtype=float)
    for name, old, new in zip(("scoring", "disparity"), before, found, strict=True):
        if not np.isclose(old, new, rtol=1e-6, atol=1e-12, equal_nan=True):
            raise ValueError(
                f"The search cannot go on: {name} gave {old:.6g} for one of its "
                f"models, and now gives {new:.6g}. Restore that function and the "
                "values that it uses, or start a new search."
            )
