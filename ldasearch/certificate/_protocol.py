"""The rules that a search applies as it runs, and that `verify` applies again."""

import hashlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ldasearch.certificate._parts import (
    Counts,
    Criteria,
    Draw,
    Family,
    Interval,
    Objective,
    Status,
)
from ldasearch.disparity._box import exact_range
from ldasearch.disparity._measures import Measure
from ldasearch.stopping import Anytime, Targeted
from ldasearch.stopping._rule_record import describe_assumptions
from ldasearch.stopping._search_stopper import SearchStopper


def derive_seed(seed: int, purpose: str, index: int = 0) -> int:
    """Return a 32-bit seed that depends on these three values and on nothing else."""
    text = f"{seed}/{purpose}/{index}".encode()
    return int.from_bytes(hashlib.sha256(text).digest()[:4], "big")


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
) -> Status:
    """Return the status of a draw with these measurements."""
    if score is None or selection_rate is None:
        return "failed"
    if criteria.floor is not None and score < criteria.floor:
        return "below_floor"
    low, high = criteria.band or (0.0, 1.0)
    if not (0 < selection_rate < 1 and low <= selection_rate <= high):
        return "degenerate"
    return "failed" if disparity is None else "accepted"


def assumptions_of(stopper: SearchStopper, initial_gamma: float) -> tuple[str, ...]:
    """Return what the bound takes for granted, in words."""
    rule = stopper.rule
    if isinstance(rule, Targeted) and stopper.gamma != initial_gamma:
        rule = Anytime(rule.assumption)
    return describe_assumptions(rule)


def count_families(draws: Sequence[Draw]) -> tuple[Family, ...]:
    """Count the accepted, rejected and failed draws of each kind of model."""
    counts = Counter((draw.family, draw.status) for draw in draws)
    return tuple(
        Family(
            name,
            n_accepted=counts[name, "accepted"],
            n_rejected=counts[name, "below_floor"] + counts[name, "degenerate"],
            n_failed=counts[name, "failed"],
        )
        for name in sorted({draw.family for draw in draws})
    )


def audit_level(stopper: SearchStopper, looks: int) -> float:
    """Return the chance of error that the audit's intervals are allowed."""
    return stopper.audit_alpha or stopper.delta / looks**2


def measure_of(objective: Objective) -> Measure:
    """Return a built-in objective as a measure over its groups, coded in order."""
    groups, reference = objective.groups, objective.reference_group
    return Measure.between(
        objective.measure,
        tuple(range(len(groups))),
        None if reference is None else groups.index(reference),
    )


def ceiling_of(objective: Objective, counts: Counts, alpha: float) -> float:
    """Return an upper confidence limit for an incumbent's true disparity."""
    return exact_range(measure_of(objective), np.array(counts), alpha)[1]
