"""One draw: everything that a worker does."""

import sys
import time
import traceback
from typing import Any

from sklearn import config_context

from ldasearch.certificate._parts import Criteria, Draw
from ldasearch.certificate._protocol import derive_seed, judge
from ldasearch.search._history import Outcome
from ldasearch.search._plan import Plan
from ldasearch.search._run import DrawError, Result
from ldasearch.search._training._failures import is_machine_failure, portable
from ldasearch.search._training._recipe import family
from ldasearch.search._training._scoring import (
    check_loss,
    checksum,
    evaluate,
    finite,
    train,
)
from ldasearch.search._training._seeding import one_thread


def run_draw(plan: Plan, criteria: Criteria, index: int, to_beat: float) -> Result:
    """Make draw `index`, which depends on the search's seed and on nothing else.

    The model is returned only if it is accepted with a loss below `to_beat`.
    """
    seed = derive_seed(plan.seed, "draw", index)
    outer = sys.exception()
    with config_context(**plan.config), one_thread():
        training, rows = plan.splits.split(derive_seed(seed, "split"))
        model, start = plan.recipe.estimator, time.perf_counter()
        try:
            model = plan.recipe.model(plan.recipe.params(seed), seed)
            train(model, training)
            fitted = time.perf_counter()
            tested = evaluate(model, rows, plan.scorer, criteria.selection_rate)
            loss = plan.measure(rows.cohort, tested.decisions)
        except Exception as error:
            if is_machine_failure(error, outer):
                raise
            draw = Draw(seed, family(model), "failed", None, None, None)
            rates: tuple[Any, ...] = (None,) * len(rows.cohort.groups.names)
            outcome = Outcome(draw, rates, None, time.perf_counter() - start, 0.0)
            trace = DrawError("\n" + "".join(traceback.format_exception(error)))
            return Result(outcome, error=portable(error), trace=trace)

    figures = finite(tested.score), finite(loss), rows.cohort.share(tested.decisions)
    draw = Draw(seed, family(model), judge(criteria, *figures), *figures)
    rates = tuple(map(finite, rows.cohort.selection_rates(tested.decisions)))
    times = fitted - start, time.perf_counter() - fitted
    outcome = Outcome(draw, rates, checksum(tested.decisions), *times)
    try:
        check_loss(loss, f"draw {index}")
    except ValueError as error:
        # Not raised here: a draw that is made past the stop must have no effect.
        return Result(outcome, error=error)
    may_win = draw.status == "accepted" and loss < to_beat
    return Result(outcome, tested.model if may_win else None)
