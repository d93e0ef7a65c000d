"""One draw: everything that a worker does."""

import sys
import time
import traceback
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context

from ldasearch.certificate._parts import Criteria, Draw
from ldasearch.certificate._protocol import derive_seed, judge
from ldasearch.disparity._cohort import selection_rates
from ldasearch.disparity._estimates import defined
from ldasearch.disparity._measures import Measure
from ldasearch.search._dataset import Dataset
from ldasearch.search._history import Outcome
from ldasearch.search._plan import FixedSplit, Plan
from ldasearch.search._run import DrawError, Result
from ldasearch.search._schedule import Order, Proposal
from ldasearch.search._training._describe import describe
from ldasearch.search._training._failures import is_machine_failure, portable
from ldasearch.search._training._recipe import family
from ldasearch.search._training._scoring import (
    check_loss,
    checksum,
    evaluate,
    train,
)
from ldasearch.search._training._seeding import one_thread


def run_draw(plan: Plan, criteria: Criteria, order: Order, to_beat: float) -> Result:
    """Make a draw. A random one depends on the seed and its number, and nothing else.

    The model is returned only if it is accepted and may displace a loss of `to_beat`.
    """
    splits, guided = plan.splits, isinstance(order, Proposal)
    if isinstance(order, Proposal):
        assert isinstance(splits, FixedSplit)
        seed = derive_seed(plan.seed, "guided", order.number)
        splits, proposal = replace(splits, subsample=1.0), describe(order.params)
    else:
        seed, proposal = derive_seed(plan.seed, "draw", order), None

    outer = sys.exception()
    with config_context(**plan.config), one_thread():
        training, rows = splits.split(derive_seed(seed, "split"))
        model, start = plan.recipe.estimator, time.perf_counter()
        try:
            params = (
                order.params
                if isinstance(order, Proposal)
                else plan.recipe.params(seed)
            )
            model = plan.recipe.model(params, seed)
            train(model, training)
            fitted = time.perf_counter()
            tested = evaluate(model, rows, plan.scorer, criteria.selection_rate)
            tally = rows.cohort.tally(tested.decisions)
            loss, values = _disparities(plan, rows, tested.decisions, tally)
        except Exception as error:
            if is_machine_failure(error, outer):
                raise
            draw = Draw(seed, family(model), "failed", None, None, None, guided)
            rates: tuple[Any, ...] = (None,) * len(rows.cohort.groups.names)
            elapsed = time.perf_counter() - start
            outcome = Outcome(draw, rates, None, elapsed, 0.0, proposal=proposal)
            trace = DrawError("\n" + "".join(traceback.format_exception(error)))
            return Result(outcome, error=portable(error), trace=trace)

    figures = defined(tested.score), defined(loss), rows.cohort.share(tested.decisions)
    status = judge(criteria, *figures, values)
    outcome = Outcome(
        Draw(seed, family(model), status, *figures, guided, values),
        group_rates=tuple(map(defined, selection_rates(tally))),
        decisions=checksum(tested.decisions),
        fit_time=fitted - start,
        score_time=time.perf_counter() - fitted,
        proposal=proposal,
        tally=tally.tolist() if guided else None,
    )
    try:
        check_loss(loss, name_of(order))
    except ValueError as error:
        # Not raised here: a draw that is made past the stop must have no effect.
        return Result(outcome, error=error)
    may_win = status == "accepted" and (loss <= to_beat if guided else loss < to_beat)
    return Result(outcome, tested.model if may_win else None)


def name_of(order: Order) -> str:
    """Name a draw in a message."""
    if isinstance(order, Proposal):
        return f"guided draw {order.number}"
    return f"draw {order}"


def _disparities(
    plan: Plan, rows: Dataset, decisions: NDArray[np.bool_], tally: NDArray[Any]
) -> tuple[float, tuple[float | None, ...]]:
    """Return the loss and, with attributes, the value of each comparison."""
    measure = plan.measure
    if not isinstance(measure, Measure):
        return measure(rows.cohort, decisions), ()
    values = measure.values(tally) if rows.cohort.groups.attributes else ()
    return measure.of_tally(tally), tuple(map(defined, values))
