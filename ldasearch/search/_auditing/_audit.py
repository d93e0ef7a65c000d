"""Measure the chosen model and the baseline on the audit set."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.certificate._figures import derive, reduction_intervals
from ldasearch.certificate._parts import Audit, Interval
from ldasearch.certificate._parts._basis import (
    MIN_CELL,
    Basis,
    FunctionBasis,
    ModelBasis,
    ShareBasis,
)
from ldasearch.certificate._protocol import derive_seed
from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._estimates import Estimates, as_tuples, defined, estimate
from ldasearch.disparity._evidence import Evidence, gather
from ldasearch.disparity._measures import CustomMeasure, Measure
from ldasearch.disparity._paired import compare, reduction_interval
from ldasearch.models._cutoff import find_cutoff
from ldasearch.search._auditing._performance import Examined, compare_performance
from ldasearch.search._auditing._swaps import count_pairs, count_swaps
from ldasearch.search._dataset import Dataset
from ldasearch.search._plan import Plan
from ldasearch.search._training._scoring import Evaluation, decide, evaluate
from ldasearch.search._training._seeding import one_thread


def audit(
    plan: Plan, rows: Dataset, chosen: Any, before: Evaluation, alpha: float, looks: int
) -> Audit:
    """Compare a model with the baseline's evaluation, at level `alpha`."""
    cohort, measure = rows.cohort, plan.measure
    seed = derive_seed(plan.seed, "bootstrap")
    with one_thread():
        ours = Examined.of(examine(chosen, rows, plan), rows)
        theirs = Examined.of(before, rows)
        performance = compare_performance(ours, theirs, rows, plan.scorer, alpha, seed)

    decisions = ours.decisions, theirs.decisions
    by_outcome = _by_outcome(measure)
    counts = count_pairs(cohort, *decisions)
    shares = _other_shares(cohort.share(theirs.decisions))
    reductions, functions = _beyond_counts(measure, cohort, *decisions, alpha, seed)
    after, earlier = (
        _read(model, cohort, measure, shares, function)
        for model, function in zip((ours, theirs), functions, strict=True)
    )
    # Where the counts go by outcome, they tell what hiding a small cell would not.
    swaps = count_swaps(cohort, *decisions, counts, 0 if by_outcome else MIN_CELL)
    basis = Basis(
        n_rows=len(rows),
        n_no_outcome=len(cohort) - len(cohort.with_outcomes()),
        n_unknown=cohort.groups.n_unknown,
        unknown=as_tuples(np.sum(~cohort.groups.known, axis=0)),
        counts=as_tuples(counts if by_outcome else counts.sum(axis=1, keepdims=True)),
        chosen=after,
        baseline=earlier,
        reduction_intervals=reductions,
        **performance._asdict(),
        swaps=swaps[0],
        swaps_by_group=swaps[1],
    )
    return derive(plan.objective, cohort.groups.names, basis, alpha, looks)


def examine(model: Any, rows: Dataset, plan: Plan) -> Evaluation:
    """Return a model's decisions on the audit set, and its score if it has one."""
    if (weights := rows.cohort.weights) is not None and not weights.any():
        raise ValueError(
            f"sample_weight is zero for all {len(rows):,} rows of the audit set. Drop "
            "the rows that have no weight, or raise audit_size."
        )
    with one_thread():
        # Some scores are undefined on few rows.
        with suppress(ValueError, ZeroDivisionError):
            return evaluate(model, rows, plan.scorer)
        return Evaluation(model, decide(model, rows), np.nan)


def _by_outcome(measure: Measure | CustomMeasure) -> bool:
    """Whether the record needs each group's outcomes, which it otherwise leaves out."""
    return isinstance(measure, Measure) and measure.uses_truth


def _read(
    model: Examined,
    cohort: Cohort,
    measure: Measure | CustomMeasure,
    shares: list[float],
    function: FunctionBasis | None,
) -> ModelBasis:
    decisions, scores, weights = model.decisions, model.scores, cohort.weights
    evidence: tuple[Evidence, ...] = ()
    if isinstance(measure, Measure) and not cohort.is_simple:
        measures = (measure, *map(measure.only, range(len(measure.comparisons))))
        evidence = tuple(gather(each, cohort, decisions) for each in measures)
    estimates = estimate(cohort, decisions, scores, by_outcome=_by_outcome(measure))
    return ModelBasis(
        score=defined(model.score),
        n_selected=int(
            np.sum(decisions if weights is None else decisions[weights > 0])
        ),
        selection_rate=None if weights is None else cohort.share(decisions),
        estimates=_without_personal_scores(estimates, cohort.count(decisions)),
        evidence=evidence,
        other_shares=()
        if scores is None
        else tuple(_at_share(share, scores, cohort) for share in shares),
        function=function,
    )


def _without_personal_scores(estimates: Estimates, counts: NDArray[Any]) -> Estimates:
    sizes = counts.sum(axis=(1, 2))
    scores = enumerate(estimates.standard_scores)
    kept = (score if sizes[code] >= MIN_CELL else None for code, score in scores)
    return replace(estimates, standard_scores=tuple(kept))


def _other_shares(centre: float) -> list[float]:
    """Return round shares around the baseline's, the same for both models."""
    rarer = min(centre, 1 - centre)
    if not rarer:
        return []
    # The widest step of 1, 2 or 5 in some digit that stays well clear of 0 and 1.
    power = 10 ** np.floor(np.log10(rarer / 3))
    step = float(power * max(n for n in (1, 2, 5) if n == 1 or n * power <= rarer / 3))
    return [round((round(centre / step) + move) * step, 12) for move in (-2, -1, 1, 2)]


def _at_share(share: float, scores: NDArray[Any], cohort: Cohort) -> ShareBasis:
    decisions = scores >= find_cutoff(scores, share, cohort.weights)
    rates = tuple(map(defined, cohort.selection_rates(decisions)))
    return ShareBasis(share, cohort.share(decisions), rates)


def _beyond_counts(
    measure: Measure | CustomMeasure,
    cohort: Cohort,
    chosen: NDArray[np.bool_],
    baseline: NDArray[np.bool_],
    alpha: float,
    seed: int,
) -> tuple[tuple[Interval, ...], list[FunctionBasis | None]]:
    """Return the intervals that need the rows, and what a user's function gives."""
    if isinstance(measure, CustomMeasure):
        found = compare(measure, cohort, chosen, baseline, alpha, seed)
        return (found.reduction,), [
            _of_function(measure, cohort, chosen, found.chosen),
            _of_function(measure, cohort, baseline, found.baseline),
        ]

    def interval(each: Measure, level: float) -> Interval:
        return reduction_interval(each, cohort, chosen, baseline, level)

    intervals = (
        () if cohort.is_simple else reduction_intervals(measure, alpha, interval)
    )
    return intervals, [None, None]


def _of_function(
    measure: CustomMeasure,
    cohort: Cohort,
    decisions: NDArray[np.bool_],
    interval: Interval,
) -> FunctionBasis:
    disparity = overall = measure(cohort, decisions)
    seen = cohort.with_outcomes()
    present = np.flatnonzero(seen.tally(seen.truth).sum(axis=(1, 2))).tolist()
    if (wider := tuple(sorted({*measure.groups, *present}))) != measure.groups:
        overall = replace(measure, groups=wider)(cohort, decisions)
    return FunctionBasis(defined(disparity), interval, defined(overall))
