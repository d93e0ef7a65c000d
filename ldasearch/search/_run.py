"""A search in progress: its history, as the rule has counted it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ldasearch.certificate._counting import DrawCounter
from ldasearch.certificate._parts import IncumbentAudit, StopReason
from ldasearch.search._history import History, Outcome
from ldasearch.search._options import Options
from ldasearch.search._plan import Plan
from ldasearch.search._schedule import Schedule


class DrawError(Exception):
    """The traceback of a failed draw, as text that can cross between processes."""


@dataclass(frozen=True)
class Result:
    """An outcome, with the model if it may be the best, or with what went wrong."""

    outcome: Outcome
    model: Any = None
    error: Exception | None = None
    trace: DrawError | None = None


class Run:
    """Counts results into the history, keeps the incumbent, and says when to stop."""

    def __init__(
        self, options: Options, plan: Plan, history: History, started: float
    ) -> None:
        self.history = history
        self.schedule = Schedule(options, plan, history)
        self.counter = DrawCounter(
            options.gamma,
            options.delta,
            options.rule,
            history.initial_gamma,
            plan.objective,
            history.criteria,
        )
        self.incumbent: Any = None
        # The first draw of this call that raised an error.
        self.failure: Result | None = None
        self._options = options
        self._deadline = started + (options.max_time or math.inf)
        for outcome in history.outcomes:
            self.schedule.observe(outcome)
            self.counter.count(outcome.draw, outcome.audits)
        self.stop_reason = self._reason_to_stop(is_late=False)

    def count(
        self, result: Result, audit: Callable[[int, Any], IncumbentAudit]
    ) -> None:
        """Count the next result, with ``audit(index, model)`` where the rule asks."""
        if result.error is not None:
            if result.trace is None or self._options.error_score == "raise":
                raise result.error from result.trace
            self.failure = self.failure or result
        counter, draw = self.counter, result.outcome.draw
        audits = tuple(
            audit(
                index, self.incumbent if index == counter.best_index else result.model
            )
            for index in counter.to_audit(draw)
        )
        self.schedule.observe(result.outcome)
        if counter.would_win(draw):
            self.incumbent = result.model
        self.history.outcomes.append(replace(result.outcome, audits=audits))
        counter.count(draw, audits)
        self.stop_reason = self._reason_to_stop(time.monotonic() >= self._deadline)

    def _reason_to_stop(self, is_late: bool) -> StopReason | None:
        if self.counter.is_refuted:
            return "refuted"
        if self.counter.stopper.done:
            return "bound"
        if len(self.history.outcomes) >= self._options.max_iter:
            return "max_iter"
        if self.counter.gave_up:
            return "none_accepted"
        return "max_time" if is_late else None
