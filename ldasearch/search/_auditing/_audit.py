"""Measure the chosen model and the baseline on the audit set."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ldasearch.certificate._parts import Audit, GroupAudit, Interval, ModelAudit
from ldasearch.certificate._protocol import derive_seed
from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._first_format import compare, selection_rate_intervals
from ldasearch.disparity._measures import Measure, impact_ratio
from ldasearch.search._dataset import Dataset
from ldasearch.search._plan import Plan
from ldasearch.search._training._scoring import Evaluation, decide, evaluate, finite
from ldasearch.search._training._seeding import one_thread


def audit(
    plan: Plan, rows: Dataset, chosen: Any, before: Evaluation, alpha: float, looks: int
) -> Audit:
    """Compare a model with the baseline's evaluation, at level `alpha`."""
    cohort, after = rows.cohort, examine(chosen, rows, plan)
    seed = derive_seed(plan.seed, "bootstrap")
    intervals = compare(
        plan.measure, cohort, after.decisions, before.decisions, alpha, seed
    )
    ours = _audit_model(plan, cohort, after, intervals.chosen, alpha)
    theirs = _audit_model(plan, cohort, before, intervals.baseline, alpha)
    reduction = None
    if ours.disparity is not None and theirs.disparity is not None:
        reduction = theirs.disparity - ours.disparity
    return Audit(
        **vars(ours),
        baseline=theirs,
        reduction=reduction,
        reduction_interval=intervals.reduction,
        n_rows=len(rows),
        n_unknown=int(np.sum(cohort.groups.codes < 0)),
        alpha=alpha,
        exact=intervals.exact,
        looks=looks,
    )


def examine(model: Any, rows: Dataset, plan: Plan) -> Evaluation:
    """Return a model's decisions on the audit set, and its score if it has one."""
    with one_thread():
        with suppress(ValueError):  # Some scores are undefined on few rows.
            return evaluate(model, rows, plan.scorer)
        return Evaluation(model, decide(model, rows), np.nan)


def _audit_model(
    plan: Plan, cohort: Cohort, evaluation: Evaluation, interval: Interval, alpha: float
) -> ModelAudit:
    measure, decisions = plan.measure, evaluation.decisions
    rates = cohort.selection_rates(decisions)
    disparity = overall = measure(cohort, decisions)
    if plan.objective.left_out:
        present = {*measure.groups, *np.flatnonzero(~np.isnan(rates)).tolist()}
        if isinstance(measure, Measure):
            wider = Measure.between(measure.name, present, measure.reference)
            overall = wider(cohort, decisions)
        else:
            overall = replace(measure, groups=tuple(sorted(present)))(cohort, decisions)
    return ModelAudit(
        score=finite(evaluation.score),
        selection_rate=cohort.share(decisions),
        groups=_audit_groups(plan, cohort, evaluation, alpha),
        impact_ratio=finite(impact_ratio(rates, measure.groups, measure.reference)),
        disparity=finite(disparity),
        disparity_interval=interval,
        disparity_all_groups=finite(overall),
    )


def _audit_groups(
    plan: Plan, cohort: Cohort, evaluation: Evaluation, alpha: float
) -> tuple[GroupAudit, ...]:
    measure, decisions = plan.measure, evaluation.decisions
    counts, tally = cohort.count(decisions), cohort.tally(decisions)
    rates = cohort.selection_rates(decisions)
    lower, upper = selection_rate_intervals(cohort, decisions, alpha)
    top = measure.groups if measure.reference is None else [measure.reference]
    ratios = divide(rates, rates[list(top)].max())
    by_truth = divide(tally[:, :, 1], tally.sum(axis=2))
    # In a tiny group these would tell a person's outcome, so they are not idly shown.
    shown = isinstance(measure, Measure) and measure.uses_truth
    return tuple(
        GroupAudit(
            name=name,
            n_rows=int(counts[code].sum()),
            n_selected=int(counts[code, :, 1].sum()),
            selection_rate=finite(rates[code]),
            selection_rate_interval=(float(lower[code]), float(upper[code])),
            impact_ratio=finite(ratios[code]),
            n_favourable=int(counts[code, 1].sum()) if shown else None,
            n_favourable_selected=int(counts[code, 1, 1]) if shown else None,
            true_positive_rate=finite(by_truth[code, 1]) if shown else None,
            false_positive_rate=finite(by_truth[code, 0]) if shown else None,
        )
        for code, name in enumerate(cohort.groups.names)
    )
