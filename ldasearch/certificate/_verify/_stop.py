"""Run the rule over the draws again, and check what is said of the stop and winner."""

import numpy as np

from ldasearch.certificate._counting import DrawCounter
from ldasearch.certificate._parts._settings import Settings
from ldasearch.certificate._protocol import assumptions_of, is_approximate
from ldasearch.certificate._record import Record
from ldasearch.certificate._verify._claims import expect, require, within
from ldasearch.certificate._verify._evidence import check_evidence
from ldasearch.certificate._verify._setup import (
    check_error,
    is_plain_sample,
    n_audit_rows,
)
from ldasearch.disparity._measures import MEASURES
from ldasearch.stopping import IncreasingDensity
from ldasearch.stopping._rule_record import rule_from_dict
from ldasearch.stopping._rules import needs_audit_set


def check_stop(c: Record, settings: Settings) -> DrawCounter:
    """Check the bound and all that goes with it; return the draws as counted."""
    _check_rule(c)
    _check_incumbents(c)
    counter = DrawCounter.of(c)
    if not counter.accepted:
        raise ValueError("no draw was accepted")
    stopper, approximate = counter.stopper, is_approximate(c.incumbents)
    audited = [each.index for each in c.incumbents]
    expect("the draws that the rule audited", audited, counter.audited)
    expect("the winner", c.winner.index, counter.best_index)
    expect("disparity", c.disparity, counter.best_loss)
    assumptions = assumptions_of(stopper, c.initial_gamma, approximate)
    expect("assumptions", c.assumptions, assumptions)
    expect("bound", c.bound, stopper.bound)
    expect("certified", c.certified, stopper.done and not c.winner.changed)
    _check_reason(c, settings, counter)
    _check_winner(c)
    return counter


def _check_rule(c: Record) -> None:
    rule, kind = rule_from_dict(c.rule_options), MEASURES.get(c.objective.measure)
    expect("rule", c.rule, rule.name)
    if needs_audit_set(rule) and (kind is None or not n_audit_rows(c)):
        raise ValueError(f"the {c.rule} rule needs a built-in measure and an audit")
    if c.rule == "population" and not is_plain_sample(c):
        raise ValueError("the population rule needs an audit with exact intervals")
    if kind and kind.clipped and isinstance(rule.assumption, IncreasingDensity):
        raise ValueError("an increasing density cannot be assumed of a clipped measure")


def _check_incumbents(c: Record) -> None:
    """Check that each look at the audit set is at the same rows, in the right form."""
    sizes, is_population = [], c.rule == "population"
    for each in c.incumbents:
        name = f"the audit of draw {each.index}"
        expect(f"{name} having counts", bool(each.counts), is_population)
        expect(f"{name} having evidence", each.evidence is not None, not is_population)
        measure = c.objective.to_measure()
        if each.evidence is None:
            shape = np.shape(np.array(each.counts, dtype=object))
            shapes = [(len(measure.groups), n_outcomes, 2) for n_outcomes in (2, 3)]
            require(shape in shapes, f"the shape of {name}", shape)
            within(f"a count in {name}", each.counts, 0, n_audit_rows(c))
            sizes.append(np.sum(each.counts, axis=2).tolist())
        else:
            n_rates = len(measure.groups) * len(measure.kind.among)
            check_evidence(c, name, each.evidence, n_rates)
            rates = zip(each.evidence.freedom, each.evidence.total, strict=True)
            sizes.append([(df, total if df is None else None) for df, total in rates])
        expect(f"the sizes of the groups in {name}", sizes[-1], sizes[0])


def _check_reason(c: Record, settings: Settings, counter: DrawCounter) -> None:
    reason, n_draws = c.stop_reason, len(c.draws)
    expect("stopping at the bound", reason == "bound", counter.stopper.done)
    expect("a refuted assumption", reason == "refuted", counter.is_refuted)
    # In version 1, a later call could state a budget below the draws already made.
    if c.format_version > 1:
        name = f"with max_iter={settings.max_iter}, the number of draws"
        within(name, n_draws, 1, settings.max_iter)
    if reason not in ("bound", "refuted"):
        is_spent = n_draws >= settings.max_iter
        expect("running out of draws", reason == "max_iter", is_spent)
        gave_up = counter.gave_up and not is_spent
        expect("giving up on random draws", reason == "none_accepted", gave_up)
    if reason == "max_time":
        require(settings.max_time is not None, "with no max_time, the stop", reason)

    stops = c.earlier_stops
    require(list(stops) == sorted(set(stops)), "earlier_stops", stops)
    within("an earlier stop", stops, counter.accepted[0] + 1, n_draws - 1)


def _check_winner(c: Record) -> None:
    winner = c.winner
    check_error(c, "the winner", winner.standard_error)
    has_cutoff = c.criteria.selection_rate is not None
    expect("the winner having a cut-off", winner.cutoff is not None, has_cutoff)
    if (group := winner.noisy_group) is not None:
        is_noisy = 3 * (winner.standard_error or 0) > c.disparity
        require(is_noisy and group in c.objective.groups, "the noisy group", group)
