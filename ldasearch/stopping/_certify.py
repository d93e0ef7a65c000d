"""Read the log of a search that has already ended."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal

from ldasearch.stopping._log_order import order_warnings
from ldasearch.stopping._ranges import check_losses
from ldasearch.stopping._rule_record import describe_assumptions
from ldasearch.stopping._rules import Rule, Targeted, check_rule, needs_audit_set
from ldasearch.stopping._stopper import Stopper


@dataclass(frozen=True)
class CertifyResult:
    """What a log of losses supports. `certify` describes the fields."""

    bound: float
    delta: float
    rule: Rule
    n_draws: int
    best_loss: float
    best_index: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        bound = f"{rounded_up(self.bound):g}"
        confidence = (100 - 100 * Decimal(repr(self.delta))).normalize()
        assumptions = (
            "The log is complete, and its draws are independent runs of one procedure.",
            *describe_assumptions(self.rule),
        )
        return "\n".join(
            [
                f"Implied γ: {bound} ({self.rule.name} rule)",
                f"Draws: {self.n_draws:,}. The best is number {self.best_index + 1:,}, "
                f"with a loss of {self.best_loss:.4g}.",
                f"With {confidence:f}% confidence, one more draw is expected to lower "
                f"that loss by at most {bound}.",
                *(f"Assumed: {assumption}" for assumption in assumptions),
                *(f"Warning: {warning}" for warning in self.warnings),
            ]
        )


def rounded_up(bound: float) -> Decimal:
    """Return three digits of a bound. Rounded down, it would claim too much."""
    return Context(3, ROUND_CEILING).create_decimal(repr(bound))


def certify(
    losses: Iterable[float], *, delta: float = 0.05, rule: str | Rule = "anytime"
) -> CertifyResult:
    """Return the implied γ of a finished search: the bound at its last draw.

    Stopping there was justified for anyone whose γ is above it. That holds only if
    the log is complete and its draws are independent runs of one procedure. A log
    that drifts, is sorted or is constant gets a warning, but no test can show that
    a log is honest.

    Parameters
    ----------
    losses : iterable of float
        The loss of every accepted draw, in [0, 1], in the order they were started.
    delta : float, default=0.05
        The chance that the bound is wrong, in (0, 1).
    rule : str or rule object, default="anytime"
        "anytime", "iterated_log" or "adaptive", or one of `Anytime`, `IteratedLog`
        and `Adaptive` with its options. Choose it before you see any bound.

    Returns
    -------
    result : CertifyResult
        A frozen record that prints as a few plain lines, with the attributes:

        bound : float
            An upper bound on the expected gain from one more draw.
        delta, rule
            As given; the rule as an object.
        n_draws : int
            The length of the log.
        best_loss : float
            The lowest loss.
        best_index : int
            Its first position, from 0.
        warnings : tuple of str
            Reasons to doubt the log. Each is also issued as a `UserWarning`.

    Examples
    --------
    >>> import numpy as np
    >>> from ldasearch.stopping import certify
    >>> losses = np.random.default_rng(0).normal(0.1, 0.01, size=60)
    >>> result = certify(losses)
    >>> round(result.bound, 4), result.best_index, result.warnings
    (0.0087, 12, ())
    """
    rule = check_rule(rule)
    if isinstance(rule, Targeted):
        raise ValueError(
            "The targeted rule holds only for a γ fixed before the search, and "
            "certify finds γ afterwards. Use rule='anytime' or 'iterated_log'."
        )
    if needs_audit_set(rule):
        raise ValueError(
            f"The {rule.name} rule needs an audit set, and a log has only losses. Use "
            f"LDASearchCV(rule={rule.name!r}), or certify with rule='anytime'."
        )
    stopper = Stopper(delta=delta, rule=rule)  # These rules' bounds ignore γ.
    log = check_losses(losses)
    for loss in log.tolist():
        stopper._count(loss)

    doubts = order_warnings(log)
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=2)
    return CertifyResult(
        bound=stopper.bound,
        delta=stopper.delta,
        rule=rule,
        n_draws=stopper.n_draws,
        best_loss=float(log.min()),
        best_index=int(log.argmin()),
        warnings=doubts,
    )
