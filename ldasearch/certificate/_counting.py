"""Count draws as the rule does: for a search as it runs, and again for `verify`."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from ldasearch.certificate._parts import Criteria, Draw, IncumbentAudit, Objective
from ldasearch.certificate._protocol import ceiling_of
from ldasearch.certificate._record import Record
from ldasearch.stopping._assumptions import RefutedAssumptionError, lowest_loss
from ldasearch.stopping._rule_record import rule_from_dict
from ldasearch.stopping._rules import Rule, needs_audit_set
from ldasearch.stopping._search_stopper import SearchStopper

# How many random draws may open a search by all being rejected.
MAX_REJECTED_AT_START = 100


class DrawCounter:
    """Feeds the accepted draws to a stopper, and knows which is the incumbent.

    Attributes
    ----------
    accepted, audited : list of int
        The indices of the accepted draws, guided ones too, and of those that the rule
        has had measured on the audit set.
    bounds : list of float
        The bound after each draw.
    """

    def __init__(
        self,
        gamma: float,
        delta: float,
        rule: Rule,
        initial_gamma: float,
        objective: Objective,
        criteria: Criteria,
    ) -> None:
        self.accepted: list[int] = []
        self.audited: list[int] = []
        self.bounds: list[float] = []
        self.n_guided = 0
        self.best_index, self.best_loss, self._best_score = -1, math.inf, -math.inf
        self._objective = objective
        self._audits: dict[int, IncumbentAudit] = {}
        # The index of each draw whose loss the stopper was given.
        self._given: list[int] = []
        self.stopper = SearchStopper(
            gamma,
            delta,
            rule,
            initial_gamma=initial_gamma,
            ceiling=self._ceiling,
            standard_error=criteria.expected_error,
        )

    @classmethod
    def of(cls, c: Record) -> Self:
        """Count the draws of a certificate again."""
        rule = rule_from_dict(c.rule_options)
        counter = cls(c.gamma, c.delta, rule, c.initial_gamma, c.objective, c.criteria)
        counter._audits = {audit.index: audit for audit in c.incumbents}
        for draw in c.draws:
            counter.count(draw)
        return counter

    @property
    def is_refuted(self) -> bool:
        """Whether a loss has disproved the rule's assumption."""
        return self.best_loss < lowest_loss(self.stopper.rule.assumption)

    @property
    def gave_up(self) -> bool:
        """Whether random draws have been rejected for too long to hope for one."""
        n_random = len(self.bounds) - self.n_guided
        return not self.stopper.n_draws and n_random >= MAX_REJECTED_AT_START

    def would_win(self, draw: Draw) -> bool:
        """Whether this draw, counted next, would become the incumbent."""
        if draw.status != "accepted" or draw.disparity is None or draw.score is None:
            return False
        # Or a measure that is clipped at 0 would reward a guide that overshoots.
        if draw.guided and draw.disparity == self.best_loss:
            return draw.score > self._best_score
        return draw.disparity < self.best_loss

    def to_audit(self, draw: Draw) -> list[int]:
        """Return the draws that the rule must see audited in order to count this one.

        The guide's best waits for the first accepted random draw, so that the audit
        set is spent on none that the guide itself goes on to beat.
        """
        is_counted = draw.status == "accepted" and not draw.guided
        if not (is_counted and needs_audit_set(self.stopper.rule)):
            return []
        waiting = [self.best_index] if self.accepted and not self.audited else []
        return waiting + ([len(self.bounds)] if self.would_win(draw) else [])

    def count(self, draw: Draw, audits: Iterable[IncumbentAudit] = ()) -> None:
        """Count the next draw, with the audits that `to_audit` asked for."""
        index, wins = len(self.bounds), self.would_win(draw)
        self._audits.update((audit.index, audit) for audit in audits)
        self.audited += self.to_audit(draw)
        self.n_guided += draw.guided
        if draw.status == "accepted" and draw.disparity is not None:
            self.accepted.append(index)
            if wins:
                self.best_index, self.best_loss = index, draw.disparity
                self._best_score = draw.score or 0.0
            if wins or not draw.guided:
                self._given.append(index)
                give = self.stopper.start_from if draw.guided else self.stopper.update
                with suppress(RefutedAssumptionError):
                    give(draw.disparity)
        self.bounds.append(self.stopper.bound)

    def _ceiling(self, position: int, alpha: float) -> float:
        if (index := self._given[position]) not in self._audits:
            raise ValueError(f"draw {index} became the incumbent but has no audit")
        return ceiling_of(self._objective, self._audits[index], alpha)
