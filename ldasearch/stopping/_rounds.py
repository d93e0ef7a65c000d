"""The audited rule's rounds: when it looks at the audit set, and what must be seen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

from ldasearch.stopping._record_chance import first_draw_below, fixed_sample_chance

# Certificates are verified by these numbers, so they are part of the stored format.
# A round spends its level twice, on the draws and on the audit: 0.9 δ over all rounds.
_FIRST_SHARE = 0.36
_NEXT_SHARE = 0.2
# Any margins are valid. These leave room, in standard errors, for a true loss above
# the measured one, and widen quickly where a round has shown that to be too little.
_ROOM = 2.5
_GROWTH = 1.5
# Margins of 0 would never grow.
_LEAST_ERROR = 1e-4


@dataclass(frozen=True)
class Round:
    """One look that the audited rule took at the audit set.

    Attributes
    ----------
    number : int
        Its place in the schedule, from 1.
    n_draws : int
        The accepted random draws until then.
    position : int
        The incumbent's position among the losses that the stopper was given.
    alpha : float
        The one-sided level of the look.
    allowed : float
        The highest true loss for which the draws so far were enough.
    ceiling : float
        The audit set's upper limit on the incumbent's true loss.
    """

    number: int
    n_draws: int
    position: int
    alpha: float
    allowed: float
    ceiling: float

    @property
    def passed(self) -> bool:
        """Whether the round certifies its incumbent."""
        return self.ceiling <= self.allowed


@dataclass(frozen=True)
class PlannedRound:
    """A round as it is fixed before draw 1.

    When it falls due must depend on the draws alone, never on what an earlier round
    saw. That is what keeps its incumbent independent of the audit set.
    """

    number: int
    alpha: float
    margin: float

    def allowed(self, loss: float) -> float:
        """Return h(loss), the true loss that the round provides for."""
        return min(1.0, loss + self.margin)

    def is_due(self, loss: float, t: int, gamma: float) -> bool:
        """Say whether t draws are enough, if the true loss is within the margin."""
        return self.allowed(loss) * fixed_sample_chance(t, self.alpha) < gamma

    def due_at(self, loss: float, gamma: float) -> int:
        """Return the first t at which `is_due` holds for this loss."""
        chance = partial(fixed_sample_chance, delta=self.alpha)
        return first_draw_below(chance, self.allowed(loss), gamma)

    def take(
        self, loss: float, t: int, position: int, ceiling: Callable[[int, float], float]
    ) -> Round:
        """Look at the audit set for the incumbent at this position."""
        found = ceiling(position, self.alpha)
        return Round(self.number, t, position, self.alpha, self.allowed(loss), found)


def plan_rounds(delta: float, standard_error: float) -> tuple[PlannedRound, ...]:
    """Return the schedule. Its last round allows any true loss, so it cannot fail."""
    rounds: list[PlannedRound] = []
    alpha, unit = _FIRST_SHARE * delta, max(standard_error, _LEAST_ERROR)
    while not rounds or rounds[-1].margin < 1:
        margin = (_ROOM - NormalDist().inv_cdf(alpha)) * unit
        rounds.append(PlannedRound(len(rounds) + 1, alpha, min(1.0, margin)))
        alpha, unit = alpha * _NEXT_SHARE, unit * _GROWTH
    return tuple(rounds)
