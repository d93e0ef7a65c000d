"""What a caller who prints no certificate should not miss."""

from collections.abc import Iterator
from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from ldasearch.certificate import Certificate
from ldasearch.search._run import Run


class Weakness(NamedTuple):
    """A warning. Its `detail` may quote a row, and so stays off the certificate."""

    message: str
    category: type[Warning] = UserWarning
    detail: str = ""


def weaknesses_of(
    c: Certificate, run: Run, audit_error: Exception | None
) -> Iterator[Weakness]:
    """Yield each thing that weakens a certificate."""
    yield from _of_the_draws(c, run)
    if audit_error is not None:
        yield Weakness(
            "The certificate has no audit, because the chosen model failed on the "
            "audit rows. Make it cope with unseen values, for example with "
            "handle_unknown='ignore', and search again.",
            detail=f" The error was {audit_error!r}.",
        )
    if c.winner.changed:
        yield Weakness(
            "The search is not certified: the chosen model no longer decides as it did "
            "when it was scored. Make predict deterministic, and let no fit change "
            "what another model uses, such as a global or an attribute of the class."
        )
    if c.winner.depends_on_batch:
        yield Weakness(
            "The chosen model decides differently for the same row in another batch, "
            "so the certificate may not hold when it is used. Make predict "
            "deterministic, and have no step learn from the rows that it transforms."
        )
    is_guided = c.draws[c.winner.index].guided
    if is_guided and c.audit and c.audit.disparity_interval[0] > c.disparity:
        yield Weakness(
            "The guide may have overfitted the validation set: its winner measured "
            f"{c.disparity:.3f} there, and at least "
            f"{c.audit.disparity_interval[0]:.3f} in the audit. Random draws alone "
            "may find a truly better model. Lower n_guided, or bring more rows."
        )


def _of_the_draws(c: Certificate, run: Run) -> Iterator[Weakness]:
    if n_failed := sum(draw.status == "failed" for draw in c.draws):
        yield Weakness(
            f"{n_failed} of {len(c.draws)} draws failed and were rejected.",
            FitFailedWarning,
            f" The first error was {run.failure.error!r}; see error_score='raise'."
            if run.failure
            else " Those without an error had an undefined score or disparity.",
        )
    if c.stop_reason in ("max_iter", "max_time"):
        yield Weakness(
            f"The search is not certified: {c.stop_reason} ran out with the bound at "
            f"{c.bound:.3g}, and gamma is {c.gamma:g}. Raise {c.stop_reason} and go on "
            "with warm_start=True or the same checkpoint.",
            ConvergenceWarning,
        )
    if c.stop_reason == "none_accepted":
        yield Weakness(
            f"The search is not certified: none of {c.n_rejected} random draws was "
            "accepted, so the best guided draw is kept. Narrow param_distributions, or "
            "raise tolerance, subsample or harm_tolerance; see cv_results_['status'].",
            ConvergenceWarning,
        )
    if c.stop_reason == "refuted":
        assumption = run.counter.stopper.rule.assumption
        yield Weakness(
            f"The search is not certified: a loss of {c.disparity:.4g} refutes the "
            f"assumption {assumption!r}. Search again without it."
        )
    if c.identical_decisions:
        yield Weakness(
            "Every accepted draw made the same decisions, so the certificate is true "
            "but empty. Randomise something that matters: set subsample below 1, give "
            "param_distributions, or use GapPenalizedClassifier or RandomFeatureMask."
        )
