"""Which draw comes when: the guide's proposals, and then the random draws."""

from dataclasses import dataclass
from typing import Any

from ldasearch.search._guide._guide import Guide, Trial
from ldasearch.search._history import History, Outcome
from ldasearch.search._options import Options
from ldasearch.search._plan import Plan
from ldasearch.search._training._describe import describe


@dataclass(frozen=True)
class Proposal:
    """The parameters of a guided draw."""

    number: int
    params: dict[str, Any]


# What to draw: a proposal, or the random draw with this number.
Order = Proposal | int


class Schedule:
    """Runs the guide, and knows the parameters of every draw that it was shown."""

    def __init__(self, options: Options, plan: Plan, history: History) -> None:
        self._plan, self._history, self._limit = plan, history, options.n_guided
        self._guided: list[Proposal] = []
        self._guide = _new_guide(options, plan, history) if options.n_guided else None

    def propose(self) -> Proposal | None:
        """Return the next guided draw, or None once random draws are due."""
        if self._guide is None or len(self._guided) == self._limit:
            return None
        params = self._guide.propose()
        return None if params is None else Proposal(len(self._guided), params)

    def observe(self, outcome: Outcome) -> None:
        """Take in the next draw, whether it was made now or in an earlier call."""
        draw = outcome.draw
        if self._guide is None or not draw.guided:
            self._guide = None
            return
        proposal = self.propose()
        if proposal is None or describe(proposal.params) != outcome.proposal:
            raise ValueError(
                "The search cannot go on: the guide no longer proposes what it did "
                f"for draw {len(self._guided)}. Restore the models, code and library "
                "versions that the search began with, or start a new search."
            )
        self._guided.append(proposal)
        figures = draw.score, draw.disparity, draw.selection_rate
        self._guide.observe(Trial(draw.status, *figures, outcome.tally))

    def order(self, index: int) -> Order:
        """Return what the draw at this place in the history is made from."""
        n_guided = len(self._guided)
        return self._guided[index] if index < n_guided else index - n_guided

    def params(self, index: int) -> dict[str, Any]:
        """Return the parameters of a draw in the history."""
        if index < len(self._guided):
            return self._guided[index].params
        return self._plan.recipe.params(self._history.outcomes[index].draw.seed)


def _new_guide(options: Options, plan: Plan, history: History) -> Guide:
    criteria = history.criteria
    baseline = Trial(
        "accepted",
        criteria.baseline_score,
        criteria.baseline_disparity,
        criteria.baseline_selection_rate,
        history.baseline_tally,
    )
    is_own = options.baseline is None and plan.splits.training.baseline_scores is None
    return Guide(plan, criteria, baseline, baseline_is_estimator=is_own)
