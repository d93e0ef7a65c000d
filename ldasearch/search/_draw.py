"""One draw: everything that a worker does."""

import pickle
import re
import time
import traceback
import zlib
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray
from sklearn import config_context

from ldasearch.certificate._parts import Criteria, Draw
from ldasearch.certificate._protocol import derive_seed, judge
from ldasearch.search._plan import Plan
from ldasearch.search._recipe import family
from ldasearch.search._scoring import evaluate, finite, train
from ldasearch.search._seeding import one_thread

_MACHINE_ERRORS = (MemoryError, OSError, ImportError, BrokenExecutor)
# Native libraries report these through their own exception types.
_MACHINE_WORDS = re.compile(
    r"bad.alloc|out of memory|(cannot|can't|unable to|failed to|could not) allocate"
    r"|can't start new thread|resource temporarily unavailable|no space left",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Outcome:
    """What is kept of a draw. Its fields are part of the stored history."""

    draw: Draw
    group_rates: tuple[float | None, ...]
    # A checksum of its decisions on the validation set.
    decisions: int | None
    fit_time: float
    score_time: float
    # Under the population rule, for a draw that became the incumbent.
    audit_counts: tuple[tuple[tuple[int, int], tuple[int, int]], ...] | None = None


class DrawError(Exception):
    """The traceback of a failed draw, as text that can cross between processes."""


@dataclass(frozen=True)
class Result:
    """An outcome, with the model if it may be the best, or with what went wrong."""

    outcome: Outcome
    model: Any = None
    error: Exception | None = None
    trace: DrawError | None = None


def run_draw(plan: Plan, criteria: Criteria, index: int, to_beat: float) -> Result:
    """Make draw `index`, which depends on the search's seed and on nothing else.

    The model is returned only if it is accepted with a loss below `to_beat`.
    """
    seed = derive_seed(plan.seed, "draw", index)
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
            if is_machine_failure(error):
                raise
            draw = Draw(seed, family(model), "failed", None, None, None)
            rates: tuple[Any, ...] = (None,) * len(rows.cohort.groups.names)
            outcome = Outcome(draw, rates, None, time.perf_counter() - start, 0.0)
            trace = DrawError("\n" + "".join(traceback.format_exception(error)))
            return Result(outcome, error=_portable(error), trace=trace)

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


def checksum(decisions: NDArray[np.bool_]) -> int:
    """Return a number that tells one set of decisions from another."""
    return zlib.crc32(np.packbits(decisions).tobytes())


def check_loss(loss: float, source: str) -> None:
    """Refuse a loss that the stopping rules do not cover. NaN is only a rejection."""
    if loss < 0 or loss > 1:
        raise ValueError(
            f"The disparity function gave {loss} for {source}, and the bound holds "
            "only for values in [0, 1]. Clip a signed gap at 0, and divide a "
            "percentage by 100."
        )


def is_machine_failure(error: BaseException | None) -> bool:
    """Whether an error, or one behind it, says nothing about the draw itself.

    To reject such a draw would thin out whichever models need the most memory.
    """
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, _MACHINE_ERRORS) or _MACHINE_WORDS.search(str(error)):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


def _portable(error: Exception) -> Exception:
    """Return a copy that holds no frames, and so none of the training rows."""
    try:
        return pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
