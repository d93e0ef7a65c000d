"""How far one model's measured disparity may be from the population's.

`alpha` is the chance of missing on either side, and `tail` on one.
"""

import math
from collections.abc import Callable, Iterable, Sequence

from ldasearch.disparity._evidence import Evidence
from ldasearch.disparity._measures import Measure
from ldasearch.disparity._melded import Contrast, highest_rate, lowest_rate, stricter

Interval = tuple[float, float]


def upper_limit(measure: Measure, evidence: Evidence, tail: float) -> float:
    """Return a one-sided upper limit for a measure."""
    return _as_loss(measure, _highest(_contrasts(measure, evidence), tail, 0.0))


def loss_interval(measure: Measure, evidence: Evidence, alpha: float) -> Interval:
    """Return the melded interval for a measure."""
    least = _lowest(_contrasts(measure, evidence), alpha / 2, 0.0)
    return _as_loss(measure, least), upper_limit(measure, evidence, alpha / 2)


def impact_ratio_interval(
    evidence: Evidence, pairs: Iterable[tuple[int, int]], alpha: float
) -> Interval:
    """Return an interval for the lowest ratio among pairs of (group, reference)."""
    pairs = set(pairs)
    contrasts = [evidence.contrast(top, code, log=True) for code, top in sorted(pairs)]
    # If two groups are compared both ways, one of the two ratios is at most 1.
    floor = 0.0 if any(pair[::-1] in pairs for pair in pairs) else -math.inf
    return (
        math.exp(-_highest(contrasts, alpha / 2, floor)),
        math.exp(-_lowest(contrasts, alpha / 2, floor)),
    )


def rate_interval(evidence: Evidence, code: int, alpha: float) -> Interval:
    """Return the Clopper–Pearson interval for one rate."""
    count, tail = evidence.count(code), stricter(alpha / 2, evidence.freedom[code])
    return lowest_rate(count, tail), highest_rate(count, tail)


def ratio_interval(
    evidence: Evidence, code: int, reference: int, alpha: float
) -> Interval:
    """Return an interval for one rate over another; its top may be infinite."""
    return impact_ratio_interval(evidence, [(code, reference)], alpha)


def difference_interval(
    evidence: Evidence, code: int, reference: int, alpha: float
) -> Interval:
    """Return an interval for one rate less another."""
    contrast = evidence.contrast(code, reference, log=False)
    return contrast.lower(alpha / 2), contrast.upper(alpha / 2)


def p_value(evidence: Evidence, code: int, reference: int) -> float:
    """Return the level at which the intervals for two rates just exclude parity.

    For real counts, that is twice the smaller tail of Fisher's exact test.
    """
    if not (evidence.total[code] > 0 and evidence.total[reference] > 0):
        return math.nan
    contrast = evidence.contrast(code, reference, log=False)
    return min(1.0, 2 * contrast.p_value(), 2 * (-contrast).p_value())


def _contrasts(measure: Measure, evidence: Evidence) -> list[Contrast]:
    high, low = (positions.tolist() for positions in measure.pairs)
    return [
        evidence.contrast(*pair, log=measure.kind.relative)
        for pair in zip(high, low, strict=True)
    ]


def _as_loss(measure: Measure, contrast: float) -> float:
    return -math.expm1(-contrast) if measure.kind.relative else contrast


def _highest(contrasts: Sequence[Contrast], tail: float, floor: float) -> float:
    """Return an upper limit for the largest contrast.

    Only the one that is truly largest has to be covered, so each has the whole `tail`.
    """
    ceilings = [contrast.bracket(tail)[1] for contrast in contrasts]
    return _largest(lambda i: contrasts[i].upper(tail), ceilings, floor)


def _lowest(contrasts: Sequence[Contrast], tail: float, floor: float) -> float:
    """Return a lower limit for the largest contrast.

    Any of them could be overstated by chance, so they share the `tail`.
    """
    tail /= len(contrasts)
    ceilings = [-(-contrast).bracket(tail)[0] for contrast in contrasts]
    return _largest(lambda i: contrasts[i].lower(tail), ceilings, floor)


def _largest(
    limit: Callable[[int], float], ceilings: Sequence[float], floor: float
) -> float:
    """Return the largest limit, without computing those that cannot be it."""
    for position in sorted(range(len(ceilings)), key=lambda i: -ceilings[i]):
        if ceilings[position] <= floor:
            break
        floor = max(floor, limit(position))
    return floor
