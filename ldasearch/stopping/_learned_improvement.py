"""The paper's Algorithm 2: learn the size of an improvement from the draws."""

import math


class BernsteinBound:
    """An upper bound on the mean of i.i.d. values in [0, 1], at all n at once.

    This is the predictable plug-in empirical Bernstein bound. It fails with
    probability at most `alpha`.
    """

    def __init__(self, alpha: float) -> None:
        self.value = math.inf
        self._log_level = math.log(2 / alpha)
        self._n = 0
        self._sum = 1 / 2
        self._squares = 1 / 4
        self._numerator = self._log_level
        self._bets = 0.0

    def add(self, x: float) -> None:
        i = self._n = self._n + 1
        # ν and σ² as they stood before x: a bet must not depend on its own outcome.
        mean, variance = self._sum / i, self._squares / i
        bet = min(0.5, math.sqrt(2 * self._log_level / (variance * i * math.log1p(i))))
        self._numerator += bet * x - (x - mean) ** 2 * (math.log1p(-bet) + bet)
        self._bets += bet
        self._sum += x
        self._squares += (x - self._sum / (1 + i)) ** 2
        self.value = self._numerator / self._bets


class LearnedImprovement:
    """A bound μ̄ on the mean improvement, wrong with probability at most 2α.

    The burn-in gives a threshold C that is at most the median, but for a chance of
    α. Later draws below C bound the mean improvement on C, but for another α, and
    by assumption that covers every lower loss too.
    """

    def __init__(self, alpha: float) -> None:
        self._n_burn_in = math.ceil(-18 * math.log(alpha))
        self._burn_in: list[float] = []
        self._threshold = -math.inf
        self._relative = BernsteinBound(alpha)

    def add(self, loss: float) -> None:
        if loss < self._threshold:
            # C − q is at most C, so dividing by C uses the whole of the range
            # [0, 1] that the Bernstein bound pays for. The paper does not rescale.
            self._relative.add((self._threshold - loss) / self._threshold)
        elif len(self._burn_in) < self._n_burn_in:
            self._burn_in.append(loss)
            if len(self._burn_in) == self._n_burn_in:
                self._threshold = sorted(self._burn_in)[self._n_burn_in // 3 - 1]

    def at(self, loss: float) -> float:
        """Return μ̄(loss). Nothing is learned about a loss above the threshold."""
        if 0 < loss <= self._threshold:
            return min(loss, self._threshold * self._relative.value)
        return loss
