"""The rules that a search applies as it runs, and that `verify` applies again."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ldasearch.certificate._parts import (
    Criteria,
    Draw,
    Family,
    IncumbentAudit,
    Interval,
    Objective,
    Status,
)
from ldasearch.disparity._box import exact_range
from ldasearch.disparity._intervals import upper_limit
from ldasearch.stopping._rule_record import describe_assumptions
from ldasearch.stopping._search_stopper import SearchStopper

_REJECTED: tuple[Status, ...] = ("below_floor", "degenerate", "harms_group")


def derive_seed(seed: int, purpose: str, index: int = 0) -> int:
    """Return a 32-bit seed that depends on these three values and on nothing else."""
    text = f"{seed}/{purpose}/{index}".encode()
    return int.from_bytes(hashlib.sha256(text).digest()[:4], "big")


def draw_seed(seed: int, index: int, n_guided: int) -> int:
    """Return the seed of a draw. Random draw k has the same after any guided ones."""
    if index < n_guided:
        return derive_seed(seed, "guided", index)
    return derive_seed(seed, "draw", index - n_guided)


def band_around(centre: float, tolerance: float | None) -> Interval | None:
    """Return the shares that a draw may select, by how rare the rarer decision is."""
    if tolerance is None:
        return None
    margin = float(tolerance) * min(centre, 1 - centre)
    return max(0.0, centre - margin), min(1.0, centre + margin)


def judge(
    criteria: Criteria,
    score: float | None,
    disparity: float | None,
    selection_rate: float | None,
    comparisons: Sequence[float | None] = (),
) -> Status:
    """Return the status of a draw with these measurements."""
    if score is None or selection_rate is None:
        return "failed"
    if criteria.floor is not None and score < criteria.floor:
        return "below_floor"
    low, high = criteria.band or (0.0, 1.0)
    if not (0 < selection_rate < 1 and low <= selection_rate <= high):
        return "degenerate"
    guarded = [
        (value, limit)
        for value, limit in zip(comparisons, criteria.limits, strict=False)
        if limit is not None
    ]
    if disparity is None or any(value is None for value, _ in guarded):
        return "failed"
    is_harmful = any((value or 0.0) > limit for value, limit in guarded)
    return "harms_group" if is_harmful else "accepted"


def assumptions_of(
    stopper: SearchStopper, initial_gamma: float, approximate: bool = False
) -> tuple[str, ...]:
    """Return what the bound takes for granted, in words."""
    changed = stopper.gamma != initial_gamma
    return describe_assumptions(
        stopper.rule, gamma_changed=changed, approximate=approximate
    )


def is_approximate(incumbents: Iterable[IncumbentAudit]) -> bool:
    """Whether the rule's looks at the audit set rest on approximate limits."""
    return any(each.evidence and not each.evidence.exact for each in incumbents)


def count_families(draws: Sequence[Draw]) -> tuple[Family, ...]:
    """Count the accepted, rejected and failed random draws of each kind of model."""
    draws = [draw for draw in draws if not draw.guided]
    counts = Counter((draw.family, draw.status) for draw in draws)
    return tuple(
        Family(
            name,
            n_accepted=counts[name, "accepted"],
            n_rejected=sum(counts[name, status] for status in _REJECTED),
            n_failed=counts[name, "failed"],
        )
        for name in sorted({draw.family for draw in draws})
    )


def audit_level(stopper: SearchStopper, looks: int) -> float:
    """Return the chance of error that the audit's intervals are allowed."""
    return stopper.audit_alpha or stopper.delta / looks**2


def ceiling_of(objective: Objective, audit: IncumbentAudit, alpha: float) -> float:
    """Return an upper confidence limit for an incumbent's true disparity."""
    if audit.evidence is not None:
        return upper_limit(objective.to_measure(), audit.evidence, alpha)
    return exact_range(objective.to_measure(), np.array(audit.counts), alpha)[1]
