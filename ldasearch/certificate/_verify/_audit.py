"""Check the audit: its level, its figures, and its agreement with the rule's looks."""

import numpy as np

from ldasearch.certificate._counting import DrawCounter
from ldasearch.certificate._figures import rederive
from ldasearch.certificate._parts import Audit
from ldasearch.certificate._parts._settings import Settings
from ldasearch.certificate._protocol import audit_level
from ldasearch.certificate._record import Record
from ldasearch.certificate._verify._basis import check_basis
from ldasearch.certificate._verify._claims import around, expect, require, within
from ldasearch.certificate._verify._first_audit import check_first_audit
from ldasearch.certificate._verify._performance import check_performance
from ldasearch.certificate._verify._setup import (
    check_score,
    group_names,
    is_plain_sample,
    n_audit_rows,
)
from ldasearch.disparity._evidence import Evidence


def check_audit(c: Record, settings: Settings, counter: DrawCounter) -> None:
    """Check all that was measured on the audit set."""
    _check_features(c)
    audit, error = c.audit, c.winner.audit_error
    was_set_aside = settings.audit_size > 0
    if error is not None:
        # A rule that has looked at the audit set does not go on without it.
        require(was_set_aside and not counter.audited, "the audit's error", error)
    expect("having an audit", audit is not None, was_set_aside and error is None)
    if audit is None:
        return

    expect("the audit's number of rows", audit.n_rows, n_audit_rows(c))
    within("audit.n_unknown", audit.n_unknown, 0, min(audit.n_rows, c.data.n_unknown))
    expect("the audit's looks", audit.looks, len(c.earlier_stops) + 1)
    expect("the audit's level", audit.alpha, audit_level(counter.stopper, audit.looks))
    is_exact = is_plain_sample(c) and c.objective.function is None
    expect("an exact audit", audit.exact, is_exact)
    _check_names(c, audit)
    if c.format_version == 1:
        check_first_audit(c, audit)
    elif audit.basis is None:
        raise ValueError("the audit has no basis")
    else:
        check_basis(c, audit.basis, [group.name for group in audit.groups])
        check_performance(c, audit.basis, audit.alpha)
        expect("audit", audit, rederive(c.objective, audit))
        _check_last_look(c, audit)
    _check_reductions(audit)


def _check_names(c: Record, audit: Audit) -> None:
    objective, names = c.objective, tuple(group.name for group in audit.groups)
    expect("the baseline's groups", [g.name for g in audit.baseline.groups], names)
    if objective.attributes:
        expect("the audit's groups", names, group_names(objective))
        return
    compared = tuple(name for name in names if name not in objective.left_out)
    expect("objective.groups", objective.groups, compared)
    left_out = tuple(name for name in names if name not in objective.groups)
    expect("the list of groups left out", objective.left_out, left_out)


def _check_reductions(audit: Audit) -> None:
    around("the reduction", audit.reduction_interval, audit.reduction)
    within("a limit of the reduction", audit.reduction_interval, -1, 1)
    for each in audit.reductions:
        for interval in (each.interval, each.joint_interval):
            around(f"the reduction in {each.name!r}", interval, each.value)
            within(f"a limit of the reduction in {each.name!r}", interval, -1, 1)


def _check_last_look(c: Record, audit: Audit) -> None:
    """Check that the rule saw of the winner what the audit reports."""
    looks = {each.index: each for each in c.incumbents}
    # A model that does not always decide alike may have shown each another face.
    is_steady = not (c.winner.changed or c.winner.depends_on_batch)
    if not (is_steady and audit.basis and (look := looks.get(c.winner.index))):
        return
    name = "what the rule saw of the winner"
    if audit.basis.chosen.evidence:
        expect(name, look.evidence, audit.basis.chosen.evidence[0])
        return
    measure = c.objective.to_measure([group.name for group in audit.groups])
    counts = np.array(audit.basis.counts).sum(axis=3)
    seen = look.evidence or Evidence.of_counts(
        *c.objective.to_measure().fractions(np.array(look.counts))
    )
    expect(name, seen, Evidence.of_counts(*measure.fractions(counts)))


def _check_features(c: Record) -> None:
    if (report := c.feature_effects) is None:
        return
    n_rows = n_audit_rows(c) or c.data.n_validation
    within("feature_effects.n_rows", report.n_rows, 1, n_rows)
    if c.data.n_features is not None:
        expect("feature_effects.n_features", report.n_features, c.data.n_features)
    within("the number of features weighed", len(report.effects), 1, report.n_features)
    for each in report.effects:
        if c.data.baseline_column is not None:
            expect(f"a column's use of {each.name!r}", each.baseline, None)
        for shift in filter(None, (each.baseline, each.chosen)):
            name = f"the effect of {each.name!r}"
            check_score(c, name, shift.score, low=-1)
            # Nothing held a user's function to its range on the shuffled rows.
            within(name, None if c.objective.function else shift.disparity, -1, 1)
