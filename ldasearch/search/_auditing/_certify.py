"""Write the certificate of a run, and find what weakens it."""

from collections.abc import Iterator
from dataclasses import replace

from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from ldasearch.certificate import Certificate
from ldasearch.certificate._parts import IncumbentAudit
from ldasearch.certificate._protocol import assumptions_of, audit_level, count_families
from ldasearch.search._auditing._auditor import Auditor
from ldasearch.search._auditing._facts import (
    describe_data,
    describe_procedure,
    describe_winner,
)
from ldasearch.search._dataset import Dataset
from ldasearch.search._options import Options
from ldasearch.search._plan import FixedSplit, Plan
from ldasearch.search._run import Run
from ldasearch.search._training._scoring import checksum, decide
from ldasearch.search._training._seeding import one_thread
from ldasearch.stopping._rule_record import rule_to_dict

Weakness = tuple[str, type[Warning]]


def certify_search(
    options: Options, data: Dataset, plan: Plan, run: Run, auditor: Auditor
) -> tuple[Certificate, list[Weakness]]:
    """Audit the incumbent; return the certificate, and what to warn of."""
    history, counter, draws = run.history, run.counter, run.history.draws
    stopper, index = counter.stopper, counter.best_index
    earlier_stops = tuple(stop for stop in history.stops if stop != len(draws))
    best, looks = history.outcomes[index], len(earlier_stops) + 1
    audit = audit_error = None
    with one_thread():
        winner = describe_winner(plan, history.criteria, index, best, run.incumbent)
        is_empty = _all_decide_alike(plan, run)
        try:
            audit = auditor.audit(run.incumbent, audit_level(stopper, looks), looks)
        except Exception as error:
            if counter.audits_incumbents:
                raise
            # A category that the winner's subsample lacked must not cost the search.
            audit_error = error
            winner = replace(winner, audit_error=type(error).__name__)
    certificate = Certificate(
        certified=bool(stopper.done),
        bound=float(stopper.bound),
        gamma=float(stopper.gamma),
        delta=float(stopper.delta),
        rule=stopper.rule.name,
        stop_reason=run.stop_reason or "interrupted",
        n_accepted=len(counter.accepted),
        n_rejected=len(draws) - len(counter.accepted),
        disparity=stopper.best_loss or 0.0,
        audit=audit,
        assumptions=assumptions_of(stopper, history.initial_gamma),
        rule_options=rule_to_dict(stopper.rule),
        initial_gamma=history.initial_gamma,
        earlier_stops=earlier_stops,
        identical_decisions=is_empty,
        seed=history.seed,
        objective=plan.objective,
        criteria=history.criteria,
        procedure=describe_procedure(options, plan, data),
        data=describe_data(plan, data, best.draw),
        winner=winner,
        families=count_families(draws),
        versions=dict(history.versions),
        incumbents=tuple(
            IncumbentAudit(index, outcome.audit_counts)
            for index, outcome in enumerate(history.outcomes)
            if outcome.audit_counts is not None
        ),
        draws=draws,
    )
    return certificate, list(_weaknesses(certificate, run, audit_error))


def _all_decide_alike(plan: Plan, run: Run) -> bool:
    """Whether each accepted draw, on its own validation set, decided as the winner."""
    accepted = [run.history.outcomes[index] for index in run.counter.accepted]
    if len(accepted) < 2:
        return False
    if isinstance(plan.splits, FixedSplit):
        return len({outcome.decisions for outcome in accepted}) == 1
    return all(
        outcome.decisions == checksum(decide(run.incumbent, rows))
        for outcome in accepted
        for rows in [plan.validation_of(outcome.draw.seed)]
    )


def _weaknesses(
    c: Certificate, run: Run, audit_error: Exception | None
) -> Iterator[Weakness]:
    """Yield each thing that a caller who prints no certificate should not miss."""
    if n_failed := sum(family.n_failed for family in c.families):
        cause = (
            f"The first error was {run.failure.error!r}; see error_score='raise'."
            if run.failure
            else "Those without an error had an undefined score or disparity."
        )
        message = (
            f"{n_failed} of {len(c.draws)} draws failed and were rejected. {cause}"
        )
        yield message, FitFailedWarning
    if c.stop_reason in ("max_iter", "max_time"):
        message = (
            f"The search is not certified: {c.stop_reason} ran out with the bound at "
            f"{c.bound:.3g}, and gamma is {c.gamma:g}. Raise {c.stop_reason} and go on "
            "with warm_start=True or the same checkpoint."
        )
        yield message, ConvergenceWarning
    if c.stop_reason == "refuted":
        assumption = run.counter.stopper.rule.assumption
        message = (
            f"The search is not certified: a loss of {c.disparity:.4g} refutes the "
            f"assumption {assumption!r}. Search again without it."
        )
        yield message, UserWarning
    if audit_error is not None:
        message = (
            f"The certificate has no audit, because the chosen model failed on the "
            f"audit rows: {audit_error!r}. Make it cope with unseen values, for "
            "example with handle_unknown='ignore', and search again."
        )
        yield message, UserWarning
    if c.identical_decisions:
        message = (
            "Every accepted draw made the same decisions, so the certificate is true "
            "but empty. Randomise something that matters: set subsample below 1, give "
            "param_distributions, or use GapPenalizedClassifier or RandomFeatureMask."
        )
        yield message, UserWarning
    if c.winner.depends_on_batch:
        message = (
            "The chosen model decides differently for the same row in another batch, "
            "so the certificate may not hold when it is used. Make predict "
            "deterministic, and have no step learn from the rows that it transforms."
        )
        yield message, UserWarning
