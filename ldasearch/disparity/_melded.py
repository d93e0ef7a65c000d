"""Melded confidence limits for the difference or the ratio of two rates.

After Fay, Proschan and Brittain, *Combining One-Sample Confidence Procedures for
Inference in the Two-Sample Case* (2015). The upper limit for the first rate against
the second is a quantile of B₁ − B₂, or of B₁ / B₂, where B₁ ~ Beta(k₁ + 1, n₁ − k₁)
and B₂ ~ Beta(k₂, n₂ − k₂ + 1) are independent.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

# Nothing rarer is resolved: a limit is then the whole range, and a p-value this.
SMALLEST_TAIL = 1e-100

# An integral leaves out this share of the chance that it is to find.
_NEGLECTED = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Count(NamedTuple):
    """The rows selected, out of a total. Neither need be whole."""

    selected: float
    total: float


@dataclass(frozen=True)
class Contrast:
    """One rate less another or, if `log`, the logarithm of their ratio.

    Attributes
    ----------
    freedom : float or None
        The degrees of freedom behind effective counts; None for real ones.
    """

    first: Count
    second: Count
    log: bool = False
    freedom: float | None = None

    def __neg__(self) -> "Contrast":
        return Contrast(self.second, self.first, self.log, self.freedom)

    def upper(self, tail: float) -> float:
        """Return the limit that the truth exceeds with a chance of `tail`."""
        return _upper(self, tail)

    def lower(self, tail: float) -> float:
        """Return the limit that the truth is under with a chance of `tail`."""
        return -_upper(-self, tail)

    def bracket(self, tail: float) -> tuple[float, float]:
        """Return two numbers that enclose `upper`, at a small part of its cost."""
        tail = stricter(tail, self.freedom)
        if not tail:
            return (math.inf,) * 2 if self.log else (1.0, 1.0)
        if self._is_one_sample:
            return (self._corner(tail),) * 2
        # Both rates must stray to pass the first corner; one must, to pass the second.
        return self._corner(math.sqrt(tail)), self._corner(tail / 2)

    def p_value(self) -> float:
        """Return the one-sided p-value for the first rate being the lower."""
        (k1, n1), (k2, n2) = self.first, self.second
        if self.freedom is None:
            return float(stats.hypergeom.cdf(k1, n1 + n2, k1 + k2, n1))
        if self._is_one_sample or self.freedom <= 0:
            return 1.0
        # The rarer the event, the further out the integral has to reach.
        for size in (1e-6, 1e-25, 1e-50, SMALLEST_TAIL):
            if (chance := _Meld(self, size).chance_above(0.0)) >= size:
                break
        normal = special.ndtri(np.clip(chance, SMALLEST_TAIL, 1))
        return float(special.stdtr(self.freedom, normal))

    @property
    def _is_one_sample(self) -> bool:
        return _is_full(self.first) or _is_empty(self.second)

    def _corner(self, tail: float) -> float:
        high, low = highest_rate(self.first, tail), lowest_rate(self.second, tail)
        if not self.log:
            return high - low
        return math.log(high) - math.log(low) if low > 0 else math.inf


def stricter(tail: float, freedom: float | None) -> float:
    """Return the tail that allows for an estimated variance, as Student's t does.

    It is 0 if it would be too small to resolve.
    """
    if freedom is not None:
        tail = float(special.ndtr(special.stdtrit(freedom, tail)))
    # With no freedom at all it is NaN.
    return tail if tail >= SMALLEST_TAIL else 0.0


def lowest_rate(count: Count, tail: float) -> float:
    """Return the lower Clopper–Pearson limit."""
    if _is_empty(count):
        return 0.0
    selected, total = count
    return float(special.betaincinv(selected, total - selected + 1, tail))


def highest_rate(count: Count, tail: float) -> float:
    """Return the upper Clopper–Pearson limit."""
    return 1 - lowest_rate(Count(count.total - count.selected, count.total), tail)


# Part of an effective row counts as none. That errs on the wide side, and keeps poles
# out of the densities. Rounding must not make a part of a whole one.
_ONE_ROW = 1 - 1e-9


def _is_empty(count: Count) -> bool:
    return count.selected < _ONE_ROW


def _is_full(count: Count) -> bool:
    return count.total - count.selected < _ONE_ROW


@lru_cache(maxsize=4096)
def _upper(contrast: Contrast, tail: float) -> float:
    least, most = contrast.bracket(tail)
    if not least < most < math.inf:
        return most
    tail = stricter(tail, contrast.freedom)
    meld, wanted = _Meld(contrast, tail), special.ndtri(tail)

    # In normal scores the chance is nearly a straight line, which takes few steps.
    @lru_cache
    def excess(limit: float) -> float:
        chance = min(max(meld.chance_above(limit), tail * _NEGLECTED), 1 - _NEGLECTED)
        return float(special.ndtri(chance) - wanted)

    if not excess(least) > 0 > excess(most):
        # The two are within rounding of each other, at the end of the range.
        return most
    return float(optimize.brentq(excess, least, most, xtol=1e-13))


class _Meld:
    """The distribution of a contrast, accurate for chances down to about `size`."""

    def __init__(self, contrast: Contrast, size: float) -> None:
        (k1, n1), (k2, n2) = contrast.first, contrast.second
        self._log = contrast.log
        self._first, self._second = (k1 + 1, n1 - k1), (k2, n2 - k2 + 1)
        self._reach = [
            (special.betaincinv(a, b, cut), 1 - special.betaincinv(b, a, cut))
            for cut in [size * _NEGLECTED]
            for a, b in (self._first, self._second)
        ]

    def chance_above(self, limit: float) -> float:
        """Integrate, over B₂, the chance that B₁ is far enough above it.

        The nodes cover only the stretch where B₂ has mass and that chance is neither
        0 nor 1. Both factors are smooth there, however unlike the two sizes are.
        """
        scale, shift = (math.exp(limit), 0.0) if self._log else (1.0, limit)
        (a1, b1), (a2, b2) = self._first, self._second
        sure, hopeless = ((end - shift) / scale for end in self._reach[0])
        start, stop = max(sure, self._reach[1][0]), min(hopeless, self._reach[1][1])
        chance = special.betainc(a2, b2, min(start, 1.0))
        if start < stop:
            half = (stop - start) / 2
            rate = start + half * (1 + _NODES)
            density = np.exp(
                special.xlogy(a2 - 1, rate)
                + special.xlog1py(b2 - 1, -rate)
                - special.betaln(a2, b2)
            )
            above = special.betainc(b1, a1, (1 - shift - scale * rate).clip(0, 1))
            chance += half * (_WEIGHTS @ (density * above))
        return float(chance)
