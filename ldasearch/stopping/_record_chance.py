"""Upper bounds on the chance that the next draw beats the best of t draws.

Each is a function of t and δ alone, lies in [0, 1], and never rises with either.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

# Newton's method and the quadrature are good to about 1e-12. Rounding up by far
# more than that keeps the computed bound above the exact one.
_ROUND_UP = 1 + 1e-10


def anytime_chance(t: int, delta: float) -> float:
    """Return p̄_t of the paper's Algorithm 1, which holds at all t at once."""
    if t == 1:
        return -math.expm1(-1 / delta)
    return -math.expm1(-math.log1p((t - 1) / delta) / (t - 1))


def fixed_sample_chance(t: int, delta: float) -> float:
    """Return c_t = 1 − δ^(1/t), which holds only at one t fixed in advance."""
    return -math.expm1(math.log(delta) / t)


@lru_cache(maxsize=4096)
def iterated_log_chance(t: int, delta: float, epsilon: float) -> float:
    """Return p̃_t of the paper's appendix, which holds at all t at once.

    It is the smallest q in (0, 1/e) with M(q) ≥ 1/δ, and 1 if there is none, where

        M(q) = ∫₀^q (1 − θ)^(−t) · ε / (θ · log(1/θ)^(1+ε)) dθ.

    The unknown is s = −t log(1 − q), in which log M is nearly a straight line, so
    that Newton's method needs about four steps.
    """
    target = -math.log(delta)
    highest = -t * math.log1p(-1 / math.e)
    # Any start converges; this one is close for searches of ordinary length.
    s = min(highest, target - math.log(epsilon) + 2 * (2 + epsilon))
    low, high = 0.0, math.inf
    while True:
        value, slope = _log_mixture(s, t, epsilon)
        if value >= target:
            high = s
        elif s == highest:
            return 1.0
        else:
            low = s
        step = (target - value) / slope
        # Convergence is quadratic: after a step this small, the error is its square.
        if abs(step) < 1e-6 * min(s, 1) or high - low < 1e-12 * s:
            root = min(max(s + step, low), high)
            return -math.expm1(-root / t) * _ROUND_UP
        # Bisect whenever Newton's step would leave the bracket.
        s = min(highest, s + step if low < s + step < high else (low + high) / 2)


def _log_mixture(s: float, t: int, epsilon: float) -> tuple[float, float]:
    """Return log M, and its derivative, at s = −t log(1 − q).

    Write (1 − θ)^(−t) = 1 + (e^r − 1) with r = −t log(1 − θ). The 1 takes the
    singularity at θ = 0 with it and integrates exactly, to log(1/q)^(−ε). What is
    left is bounded, and there dθ/θ = dr / (t · odds), with odds = θ/(1 − θ). All
    terms are divided by e^s, so that none overflows.
    """
    nodes, weights = _quadrature()
    r = s * nodes
    odds = np.expm1(r / t)
    density = np.log1p(1 / odds) ** (-1 - epsilon) / (t * odds)
    rest = epsilon * s * float(weights @ (density * np.exp(r - s) * -np.expm1(-r)))

    odds_at_q = math.expm1(s / t)
    log_inverse_q = math.log1p(1 / odds_at_q)
    mass = log_inverse_q**-epsilon
    scaled = mass * math.exp(-s) + rest
    derivative = epsilon * mass / (log_inverse_q * t * odds_at_q)
    return s + math.log(scaled), derivative / scaled


@cache
def _quadrature() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a Gauss–Legendre rule on (0, 1), crowded at 0 to tame the logarithm."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    x = (nodes + 1) / 2
    return x**3, 1.5 * x**2 * weights


def first_draw_below(
    chance: Callable[[int], float], improvement: float, gamma: float
) -> int:
    """Return the smallest t ≥ 1 with improvement · chance(t) < γ."""
    low, high = 0, 1
    while improvement * chance(high) >= gamma:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        if improvement * chance(middle) < gamma:
            high = middle
        else:
            low = middle
    return high


class StopTest:
    """Decide whether improvement · chance(t) < γ, rarely calling `chance`.

    The chance falls with t, so its values at the two ends of a stretch of draws
    settle the question for the whole stretch, unless γ lies between them. Only
    then is it computed at t itself. The answer is always that of the plain test.
    """

    def __init__(self, chance: Callable[[int], float], gamma: float) -> None:
        self._chance = chance
        self._gamma = gamma
        self._stretch = (0, 0, 1.0, 1.0)

    def passes(self, improvement: float, t: int) -> bool:
        first, last, at_first, at_last = self._stretch
        if not first <= t <= last:
            last = t + math.isqrt(t)
            at_first, at_last = self._chance(t), self._chance(last)
            self._stretch = (t, last, at_first, at_last)
        if improvement * at_first < self._gamma:
            return True
        if improvement * at_last >= self._gamma:
            return False
        return improvement * self._chance(t) < self._gamma
