"""The stopper of a search that has an audit set and can be extended."""

from collections.abc import Callable

from ldasearch.stopping._ranges import check_fraction, check_gamma
from ldasearch.stopping._rules import Population, Rule
from ldasearch.stopping._stopper import Stopper


class SearchStopper(Stopper):
    """The `Stopper` that `LDASearchCV` runs and `Certificate.verify` replays.

    Parameters
    ----------
    gamma, delta, rule
        As in `Stopper`, but the rule may be "population".
    initial_gamma : float, default=None
        The γ that was fixed before draw 1, if it may differ from `gamma`. Where it
        does, the targeted rule keeps only its anytime part.
    ceiling : callable, default=None
        ``ceiling(index, alpha)`` returns an upper bound on the true loss of the
        draw at that position, wrong with probability at most `alpha`. The
        population rule calls it once for each new incumbent, and no other rule
        calls it. If it raises, the draw is not counted.
    """

    def __init__(
        self,
        gamma: float,
        delta: float,
        rule: str | Rule,
        *,
        initial_gamma: float | None = None,
        ceiling: Callable[[int, float], float] | None = None,
    ) -> None:
        self._initial_gamma = check_gamma(
            gamma if initial_gamma is None else initial_gamma
        )
        self._ceiling = ceiling
        self._n_audited = 0
        self._audit_alpha: float | None = None
        self._true_loss_at_most: float | None = None
        super().__init__(gamma, delta, rule)

    @property
    def audit_alpha(self) -> float | None:
        """The level of the incumbent's ceiling; None but under the population rule."""
        return self._audit_alpha

    def would_certify(self, loss: float) -> bool:
        """Say whether the search could stop now if its incumbent had this loss.

        It asks whether the loss is too large, so one below an assumed minimum
        passes. The population rule's bound does not use the measured loss, so
        there the answer is `done`.
        """
        return self._may_stop_at(check_fraction("loss", loss))

    def _set_incumbent(self, index: int, loss: float) -> None:
        if isinstance(self._rule, Population) and self._ceiling is not None:
            alpha = self._rule._audit_alpha(self._n_audited + 1, self._delta)
            self._true_loss_at_most = check_fraction(
                "The ceiling on the true loss", self._ceiling(index, alpha)
            )
            self._audit_alpha = alpha
            self._n_audited += 1
        super()._set_incumbent(index, loss)

    def _improvement(self, loss: float) -> float:
        if self._true_loss_at_most is not None:
            return self._true_loss_at_most
        return super()._improvement(loss)

    def _has_audit_set(self) -> bool:
        return self._ceiling is not None

    def _gamma_was_fixed(self) -> bool:
        return self._initial_gamma == self._gamma
