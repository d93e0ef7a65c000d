"""Take draws until the rule or a budget says stop."""

import math
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ldasearch.certificate._parts import Draw, IncumbentAudit, StopReason
from ldasearch.certificate._protocol import ceiling_of, feed, is_refuted
from ldasearch.search._audit import examine
from ldasearch.search._checkpoint import Checkpoint
from ldasearch.search._data import Dataset
from ldasearch.search._draw import Result
from ldasearch.search._history import History
from ldasearch.search._interrupts import Interrupts
from ldasearch.search._plan import Plan
from ldasearch.search._progress import progress_bar
from ldasearch.search._scoring import decide
from ldasearch.search._seeding import one_thread
from ldasearch.search._stream import Stream
from ldasearch.stopping._rules import check_rule
from ldasearch.stopping._search_stopper import SearchStopper

if TYPE_CHECKING:
    from ldasearch.search._search import LDASearchCV

# How many draws may open a search by all failing, and by all being rejected.
MAX_FAILED_AT_START = 10
MAX_REJECTED_AT_START = 100


class Run:
    """A search in progress: its history, its stopper and its two models.

    Attributes
    ----------
    accepted : list of int
        The indices of the accepted draws.
    bounds : list of float
        The bound after each draw.
    failure : Result or None
        The first draw of this call that raised an error.
    audit_error : Exception or None
        Why the incumbent could not be audited, if it could not.
    """

    def __init__(
        self,
        search: "LDASearchCV",
        plan: Plan,
        audit_set: Dataset | None,
        history: History,
        baseline: Any,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.search = search
        self.plan = plan
        self.audit_set = audit_set
        self.history = history
        self.baseline = baseline
        self.checkpoint = checkpoint
        # Now, so that audit rows that it cannot read do not come to light at the end.
        self.baseline_audit = examine(baseline, audit_set, plan) if audit_set else None
        self.incumbent: Any = None
        self.failure: Result | None = None
        self.audit_error: Exception | None = None
        self.accepted: list[int] = []
        self.bounds: list[float] = []
        self._best_loss = math.inf
        self._out_of_time = False

        rule = check_rule(search.rule)
        self.stopper = SearchStopper(
            search.gamma,
            search.delta,
            rule,
            initial_gamma=history.initial_gamma,
            ceiling=self._ceiling if rule.name == "population" else None,
        )
        for outcome in history.outcomes:
            self._count(outcome.draw)
        self.stop_reason = self._reason_to_stop()

    @property
    def draws(self) -> tuple[Draw, ...]:
        return tuple(outcome.draw for outcome in self.history.outcomes)

    @property
    def best_index(self) -> int:
        return self.accepted[self.stopper.best_index or 0]

    def draw_until_stop(self, started: float, interrupts: Interrupts) -> None:
        """Make and record draws; `started` is when the clock for `max_time` began."""
        search, outcomes = self.search, self.history.outcomes
        stream = Stream(
            self.plan,
            self.history.criteria,
            search.n_jobs,
            is_wanted=lambda: self.stop_reason is None,
            to_beat=lambda: self._best_loss,
        )
        bar = progress_bar(
            self.stopper, len(outcomes), search.max_iter, show=bool(search.verbose)
        )
        self._check_start()
        results = stream.results(len(outcomes), search.max_iter)
        with bar as show_progress, closing(results):
            for result in results:
                interrupts.check()
                with interrupts.held():
                    self._record(result)
                    elapsed = time.monotonic() - started
                    self._out_of_time = elapsed >= (search.max_time or math.inf)
                    self.stop_reason = self._reason_to_stop()
                show_progress(len(outcomes))
                self._check_start()

    def record_stop(self) -> None:
        """Count a look at the audit set, before anyone can take it."""
        n_draws = len(self.history.outcomes)
        if n_draws not in self.history.stops:
            self.history.stops.append(n_draws)
            if self.checkpoint is not None:
                self.checkpoint.save_header(self.history)

    def _record(self, result: Result) -> None:
        outcome, outcomes = result.outcome, self.history.outcomes
        if result.error is not None:
            if result.trace is None or self.search.error_score == "raise":
                raise result.error from result.trace
            self.failure = self.failure or result

        loss = outcome.draw.disparity
        wins = result.model is not None and loss is not None and loss < self._best_loss
        if wins and self.stopper.rule.name == "population":
            outcome = replace(outcome, audit_counts=self._audit_counts(result.model))
        if wins and self.checkpoint is not None:
            self.checkpoint.save_model(len(outcomes), result.model)

        outcomes.append(outcome)
        self._count(outcome.draw)
        if wins:
            self.incumbent = result.model
        if self.checkpoint is not None:
            self.checkpoint.save_draws(outcomes)
            if wins:
                self.checkpoint.drop_models_except(self.best_index)

    def _count(self, draw: Draw) -> None:
        if draw.status == "accepted" and draw.disparity is not None:
            self.accepted.append(len(self.bounds))
            self._best_loss = min(self._best_loss, draw.disparity)
            feed(self.stopper, draw.disparity)
        self.bounds.append(self.stopper.bound)

    def _audit_counts(self, model: Any) -> Any:
        assert self.audit_set is not None
        with one_thread():
            counts = self.audit_set.cohort.count(decide(model, self.audit_set))
        used = counts[list(self.plan.measure.groups)].tolist()
        return tuple(tuple(map(tuple, group)) for group in used)

    def _ceiling(self, position: int, alpha: float) -> float:
        index = self.accepted[position]
        counts = self.history.outcomes[index].audit_counts
        assert counts is not None
        return ceiling_of(self.plan.objective, IncumbentAudit(index, counts), alpha)

    def _reason_to_stop(self) -> StopReason | None:
        if is_refuted(self.stopper):
            return "refuted"
        if self.stopper.done:
            return "bound"
        if len(self.history.outcomes) >= self.search.max_iter:
            return "max_iter"
        return "max_time" if self._out_of_time else None

    def _check_start(self) -> None:
        """Give up on a search that has accepted nothing and is not likely to."""
        if self.accepted:
            return
        draws, criteria = self.draws, self.history.criteria
        counts = Counter(draw.status for draw in draws)
        is_over = self.stop_reason is not None
        all_failed = counts["failed"] == len(draws)
        is_hopeless = all_failed and (is_over or len(draws) >= MAX_FAILED_AT_START)
        if is_hopeless and self.failure is not None and self.failure.error is not None:
            self.failure.error.add_note(f"All of the first {len(draws)} draws failed.")
            raise self.failure.error from self.failure.trace
        if not is_over and len(draws) < MAX_REJECTED_AT_START:
            return

        scores = [draw.score for draw in draws if draw.score is not None]
        reasons = []
        if counts["below_floor"]:
            reasons.append(
                f"{counts['below_floor']} were under the floor of "
                f"{criteria.floor:.4g}, and the best score seen was {max(scores):.4g} "
                "(raise tolerance or subsample, or lower min_score)"
            )
        if counts["degenerate"]:
            fault = "nobody or everybody (set selection_rate)"
            if criteria.band is not None:
                fault = (
                    f"a share outside {criteria.band[0]:.3g} to {criteria.band[1]:.3g} "
                    "(raise rate_tolerance, or set selection_rate)"
                )
            reasons.append(f"{counts['degenerate']} were degenerate, selecting {fault}")
        if counts["failed"]:
            reasons.append(
                f"{counts['failed']} failed, or had an undefined score or disparity "
                "(error_score='raise' shows an error)"
            )
        budget = f" before {self.stop_reason} ran out" if is_over else ""
        raise ValueError(
            f"None of the first {len(draws)} draws was accepted{budget}: "
            f"{'; '.join(reasons)}."
        )
