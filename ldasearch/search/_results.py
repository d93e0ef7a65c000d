"""Lay the draws out as ``cv_results_``."""

from typing import Any

import numpy as np

from ldasearch.search._plan import Plan
from ldasearch.search._run import Run


def tabulate(plan: Plan, run: Run) -> dict[str, Any]:
    """Return a column for each figure, with a row for each draw."""
    outcomes, draws = run.history.outcomes, run.history.draws
    params = [run.schedule.params(index) for index in range(len(draws))]
    names = sorted({name for each in params for name in each})
    losses = np.array([draw.disparity for draw in draws], dtype=float)
    counted = np.full(len(draws), np.nan)
    counted[run.counter.accepted] = losses[run.counter.accepted]
    groups = plan.splits.training.cohort.groups.names
    rates = np.array([outcome.group_rates for outcome in outcomes], dtype=float)
    return {
        "params": params,
        **{f"param_{name}": _masked_column(params, name) for name in names},
        "seed": np.array([draw.seed for draw in draws], dtype=np.int64),
        "status": np.array([draw.status for draw in draws], dtype=object),
        "guided": np.array([draw.guided for draw in draws], dtype=bool),
        "mean_test_score": np.array([draw.score for draw in draws], dtype=float),
        "mean_test_disparity": losses,
        # NaN sorts last, so rejected draws share the rank after the accepted ones.
        "rank_test_disparity": 1 + np.searchsorted(np.sort(counted), counted),
        "selection_rate": np.array([d.selection_rate for d in draws], dtype=float),
        **{f"selection_rate_{name}": rates[:, i] for i, name in enumerate(groups)},
        **{
            f"disparity_{each.name}": np.array(
                [draw.comparisons[i] if draw.comparisons else None for draw in draws],
                dtype=float,
            )
            for i, each in enumerate(plan.objective.comparisons)
        },
        "incumbent_disparity": np.fmin.accumulate(counted),
        "bound": np.array(run.counter.bounds),
        "mean_fit_time": np.array([outcome.fit_time for outcome in outcomes]),
        "mean_score_time": np.array([outcome.score_time for outcome in outcomes]),
    }


def _masked_column(params: list[dict[str, Any]], name: str) -> Any:
    used = np.array([name in each for each in params])
    values = np.fromiter((each[name] for each in params if name in each), dtype=object)
    types = {type(value) for value in values}
    if len(types) == 1 and issubclass(types.pop(), int | float | np.number):
        values = np.array(values.tolist())
    column = np.ma.MaskedArray(np.zeros(len(params), dtype=values.dtype), mask=~used)
    column.data[used] = values
    return column
