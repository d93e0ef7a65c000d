"""Count draws as the rule does: for a search as it runs, and again for `verify`."""

import math
from contextlib import suppress
from typing import Self

from ldasearch.certificate._parts import Counts, Draw, Objective
from ldasearch.certificate._protocol import ceiling_of
from ldasearch.certificate._record import Record
from ldasearch.stopping._assumptions import RefutedAssumptionError, lowest_loss
from ldasearch.stopping._rule_record import rule_from_dict
from ldasearch.stopping._rules import Rule
from ldasearch.stopping._search_stopper import SearchStopper


class DrawCounter:
    """Feeds the accepted draws to a stopper, and knows which is the incumbent."""

    def __init__(
        self,
        gamma: float,
        delta: float,
        rule: Rule,
        initial_gamma: float,
        objective: Objective,
    ) -> None:
        # The indices of the accepted draws, and the bound after every draw.
        self.accepted: list[int] = []
        self.bounds: list[float] = []
        self.best_index, self.best_loss = -1, math.inf
        self._objective = objective
        self._audits: dict[int, Counts | None] = {}
        self.audits_incumbents = rule.name == "population"
        ceiling = self._ceiling if self.audits_incumbents else None
        self.stopper = SearchStopper(
            gamma, delta, rule, initial_gamma=initial_gamma, ceiling=ceiling
        )

    @classmethod
    def of(cls, c: Record) -> Self:
        """Count the draws of a certificate again."""
        rule = rule_from_dict(c.rule_options)
        counter = cls(c.gamma, c.delta, rule, c.initial_gamma, c.objective)
        audits = {audit.index: audit.counts for audit in c.incumbents}
        for index, draw in enumerate(c.draws):
            counter.count(draw, audits.get(index))
        return counter

    @property
    def is_refuted(self) -> bool:
        """Whether a loss has disproved the rule's assumption."""
        return self.best_loss < lowest_loss(self.stopper.rule.assumption)

    def would_win(self, draw: Draw) -> bool:
        """Whether this draw, counted next, would become the incumbent."""
        loss = draw.disparity
        return draw.status == "accepted" and loss is not None and loss < self.best_loss

    def count(self, draw: Draw, audit: Counts | None) -> None:
        """Count the next draw; `audit` is for an incumbent, if the rule asks."""
        index = len(self.bounds)
        if draw.status == "accepted" and draw.disparity is not None:
            if self.would_win(draw):
                self.best_index, self.best_loss = index, draw.disparity
                self._audits[index] = audit
            self.accepted.append(index)
            with suppress(RefutedAssumptionError):
                self.stopper.update(draw.disparity)
        self.bounds.append(self.stopper.bound)

    def _ceiling(self, position: int, alpha: float) -> float:
        index = self.accepted[position]
        if (counts := self._audits[index]) is None:
            raise ValueError(f"draw {index} became the incumbent but has no audit")
        return ceiling_of(self._objective, counts, alpha)
