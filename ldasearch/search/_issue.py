"""Write the certificate of a run, and warn of what weakens it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from ldasearch.certificate import Certificate
from ldasearch.certificate._parts import Audit, IncumbentAudit
from ldasearch.certificate._protocol import assumptions_of, audit_level, count_families
from ldasearch.search._audit import audit
from ldasearch.search._data import Dataset
from ldasearch.search._draw import checksum
from ldasearch.search._facts import describe_data, describe_procedure, describe_winner
from ldasearch.search._run import Run
from ldasearch.search._scoring import decide
from ldasearch.search._seeding import one_thread
from ldasearch.search._splits import FixedSplit
from ldasearch.stopping._rule_record import rule_to_dict


def issue_certificate(run: Run, data: Dataset) -> Certificate:
    """Audit the incumbent, and return the record of the run."""
    history, stopper, draws = run.history, run.stopper, run.draws
    earlier_stops = tuple(stop for stop in history.stops if stop != len(draws))
    best = history.outcomes[run.best_index]
    with one_thread():
        winner = describe_winner(
            run.plan, history.criteria, run.best_index, best, run.incumbent
        )
        is_empty = _all_decide_alike(run)
        findings = _audit_incumbent(run, looks=len(earlier_stops) + 1)
    if run.audit_error is not None:
        winner = replace(winner, audit_error=type(run.audit_error).__name__)
    return Certificate(
        certified=bool(stopper.done),
        bound=float(stopper.bound),
        gamma=float(stopper.gamma),
        delta=float(stopper.delta),
        rule=stopper.rule.name,
        stop_reason=run.stop_reason or "interrupted",
        n_accepted=len(run.accepted),
        n_rejected=len(draws) - len(run.accepted),
        disparity=stopper.best_loss or 0.0,
        audit=findings,
        assumptions=assumptions_of(stopper, history.initial_gamma),
        rule_options=rule_to_dict(stopper.rule),
        initial_gamma=history.initial_gamma,
        earlier_stops=earlier_stops,
        identical_decisions=is_empty,
        seed=history.seed,
        objective=run.plan.objective,
        criteria=history.criteria,
        procedure=describe_procedure(run.search, run.plan, data),
        data=describe_data(run.plan, data, best.draw),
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


def _all_decide_alike(run: Run) -> bool:
    """Whether each accepted draw, on its own validation set, decided as the winner."""
    accepted = [run.history.outcomes[index] for index in run.accepted]
    if len(accepted) < 2:
        return False
    if isinstance(run.plan.splits, FixedSplit):
        return len({outcome.decisions for outcome in accepted}) == 1
    return all(
        outcome.decisions == checksum(decide(run.incumbent, rows))
        for outcome in accepted
        for rows in [run.plan.validation_of(outcome.draw.seed)]
    )


def _audit_incumbent(run: Run, looks: int) -> Audit | None:
    if run.audit_set is None or run.baseline_audit is None:
        return None
    alpha, before = audit_level(run.stopper, looks), run.baseline_audit
    try:
        return audit(run.plan, run.audit_set, run.incumbent, before, alpha, looks)
    except Exception as error:
        if run.stopper.rule.name == "population":
            raise
        # A category that the winner's subsample lacked must not cost the whole search.
        run.audit_error = error
        return None


def warn_of_weaknesses(certificate: Certificate, run: Run) -> None:
    """Warn of each thing that a caller who prints no certificate should not miss."""
    for message, category in _weaknesses(certificate, run):
        warnings.warn(message, category, stacklevel=3)


def _weaknesses(c: Certificate, run: Run) -> Iterator[tuple[str, type[Warning]]]:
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
        message = (
            f"The search is not certified: a loss of {c.disparity:.4g} refutes the "
            f"assumption {run.stopper.rule.assumption!r}. Search again without it."
        )
        yield message, UserWarning
    if run.audit_error is not None:
        message = (
            f"The certificate has no audit, because the chosen model failed on the "
            f"audit rows: {run.audit_error!r}. Make it cope with unseen values, for "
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
