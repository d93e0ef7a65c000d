"""Give an audit the intervals of format version 1, so that one can be replayed."""

from dataclasses import replace
from typing import Any

from ldasearch.certificate._parts import Audit
from ldasearch.certificate._protocol import derive_seed
from ldasearch.disparity._first_format import compare, selection_rate_intervals
from ldasearch.search._dataset import Dataset
from ldasearch.search._plan import Plan
from ldasearch.search._training._scoring import decide
from ldasearch.search._training._seeding import one_thread


def with_first_intervals(
    audit: Audit, plan: Plan, rows: Dataset, chosen: Any, baseline: Any
) -> Audit:
    """Return the audit of two models, with the first release's intervals."""
    cohort, alpha, seed = rows.cohort, audit.alpha, derive_seed(plan.seed, "bootstrap")
    with one_thread():
        after, before = decide(chosen, rows), decide(baseline, rows)
    intervals = compare(plan.measure, cohort, after, before, alpha, seed)

    def redone(model: Any, decisions: Any, interval: tuple[float, float]) -> Any:
        ends = zip(*selection_rate_intervals(cohort, decisions, alpha), strict=True)
        groups = tuple(
            replace(group, selection_rate_interval=(float(low), float(high)))
            for group, (low, high) in zip(model.groups, ends, strict=True)
        )
        return replace(model, groups=groups, disparity_interval=interval)

    return replace(
        redone(audit, after, intervals.chosen),
        baseline=redone(audit.baseline, before, intervals.baseline),
        reduction_interval=intervals.reduction,
    )
