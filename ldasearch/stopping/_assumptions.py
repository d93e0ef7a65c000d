"""Beliefs about the lowest losses, each of which bounds the size of an improvement.

With incumbent loss u, the mean improvement is μ(u) = E[u − q | q < u]. Each
assumption gives a bound μ̄(u) ≥ μ(u). The targeted rule's proof and the planner
both rely on every μ̄ here being non-decreasing in u.
"""

from dataclasses import dataclass
from typing import TypeAlias

from ldasearch.stopping._ranges import check_fraction


class RefutedAssumptionError(ValueError):
    """A measured loss shows that the rule's assumption is false."""


@dataclass(frozen=True)
class IncreasingDensity:
    """Assume that the density of the loss does not decrease from 0 to `up_to`.

    Once the incumbent's loss is at most `up_to`, this halves the bound. It is
    false if losses pile up at 0, as those of a clipped measure do.

    Parameters
    ----------
    up_to : float
        The end of the range, in (0, 1]. For bell-shaped losses, at most the mode.

    Examples
    --------
    >>> from ldasearch.stopping import Anytime, IncreasingDensity, max_models
    >>> max_models(0.01, disparity=0.08)
    54
    >>> max_models(0.01, disparity=0.08, rule=Anytime(IncreasingDensity(up_to=0.1)))
    23
    """

    up_to: float

    def __post_init__(self) -> None:
        up_to = check_fraction("up_to", self.up_to, allow_zero=False)
        object.__setattr__(self, "up_to", up_to)

    def _improvement(self, loss: float) -> float:
        return loss / 2 if loss <= self.up_to else loss


@dataclass(frozen=True)
class BoundedImprovement:
    """Assume that improvements on a low loss are small on average.

    Precisely: the mean improvement on a loss u, among the draws that beat u, does
    not decrease as u rises to `up_to`, and there it is no more than `at_most`.

    Parameters
    ----------
    up_to : float
        The highest loss that the assumption covers, in (0, 1].
    at_most : float
        The limit on the mean improvement, in (0, 1].

    Examples
    --------
    >>> from ldasearch.stopping import Anytime, BoundedImprovement, max_models
    >>> rule = Anytime(BoundedImprovement(up_to=0.1, at_most=0.02))
    >>> max_models(0.01, disparity=0.08, rule=rule)
    9
    """

    up_to: float
    at_most: float

    def __post_init__(self) -> None:
        for name in ("up_to", "at_most"):
            value = check_fraction(name, getattr(self, name), allow_zero=False)
            object.__setattr__(self, name, value)

    def _improvement(self, loss: float) -> float:
        return min(self.at_most, loss) if loss <= self.up_to else loss


@dataclass(frozen=True)
class MinimumLoss:
    """Assume that no accepted draw has a loss below `loss`.

    A draw below it refutes the assumption. That raises a `ValueError`, and nothing
    is certified under the assumption from then on.

    Parameters
    ----------
    loss : float
        The lowest loss possible, in [0, 1].

    Examples
    --------
    >>> from ldasearch.stopping import Anytime, MinimumLoss, max_models
    >>> max_models(0.01, disparity=0.08, rule=Anytime(MinimumLoss(0.05)))
    15
    """

    loss: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "loss", check_fraction("loss", self.loss))

    def _improvement(self, loss: float) -> float:
        return max(loss - self.loss, 0.0)


Assumption: TypeAlias = IncreasingDensity | BoundedImprovement | MinimumLoss


def assumed_improvement(assumption: Assumption | None, loss: float) -> float:
    """Return μ̄(loss). With no assumption, a loss can at best fall to 0."""
    return loss if assumption is None else assumption._improvement(loss)


def lowest_loss(assumption: Assumption | None) -> float:
    """Return the lowest loss that does not refute the assumption."""
    return assumption.loss if isinstance(assumption, MinimumLoss) else 0.0
