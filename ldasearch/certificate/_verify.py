"""Recompute a certificate's claims from its own record."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.certificate._counting import DrawCounter
from ldasearch.certificate._figures import rederive
from ldasearch.certificate._finding import assess
from ldasearch.certificate._parts import Audit, GroupAudit, Interval, ModelAudit
from ldasearch.certificate._protocol import (
    assumptions_of,
    audit_level,
    band_around,
    ceiling_of,
    count_families,
    draw_seed,
    is_approximate,
    judge,
)
from ldasearch.certificate._record import Record
from ldasearch.disparity._box import exact_interval, exact_range
from ldasearch.disparity._cohort import divide
from ldasearch.disparity._measures import MEASURES, impact_ratio

# What is claimed, its value on the certificate, and its value when recomputed.
Claim = tuple[str, Any, Any]


def verify(certificate: Record) -> None:
    """Raise a ValueError at the first claim that does not follow from the record."""
    try:
        for name, stated, found in _claims(certificate):
            if not agree(stated, found):
                raise ValueError(
                    f"{name} is stated as {stated!r}, but the record gives {found!r}"
                )
    except LookupError as error:
        raise ValueError(
            f"The certificate does not verify: it lacks {error}."
        ) from None
    except (ValueError, ArithmeticError) as error:
        raise ValueError(
            f"The certificate does not verify: {str(error).rstrip('.')}."
        ) from None


def agree(stated: Any, found: Any) -> bool:
    if isinstance(stated, tuple) and isinstance(found, tuple):
        return len(stated) == len(found) and all(map(agree, stated, found))
    if isinstance(stated, dict) and isinstance(found, dict):
        return agree(tuple(stated.items()), tuple(found.items()))
    if isinstance(found, float) and math.isnan(found):
        return stated is None
    if isinstance(stated, float) and isinstance(found, float):
        # Another machine's special functions may differ in the last digits.
        return math.isclose(stated, found, rel_tol=1e-9, abs_tol=1e-14)
    return bool(stated == found)


def _claims(c: Record) -> Iterator[Claim]:
    if c.objective.measure not in (*MEASURES, "custom"):
        raise ValueError(f"{c.objective.measure!r} is not a measure")

    for index, draw in enumerate(c.draws):
        yield (
            f"the seed of draw {index}",
            draw.seed,
            draw_seed(c.seed, index, c.n_guided),
        )
        status = judge(
            c.criteria,
            draw.score,
            draw.disparity,
            draw.selection_rate,
            draw.comparisons,
        )
        yield f"the status of draw {index}", draw.status, status

    yield "the floor", c.criteria.floor, _floor(c)
    yield "the band", c.criteria.band, _band(c)
    counter = DrawCounter.of(c)
    stopper, n_accepted = counter.stopper, counter.stopper.n_draws
    yield "n_accepted", c.n_accepted, n_accepted
    yield "n_rejected", c.n_rejected, len(c.draws) - counter.n_guided - n_accepted
    yield "families", c.families, count_families(c.draws)
    if not counter.accepted:
        raise ValueError("no draw was accepted")

    yield "the winner", c.winner.index, counter.best_index
    yield "disparity", c.disparity, counter.best_loss
    yield "rule", c.rule, stopper.rule.name
    yield (
        "assumptions",
        c.assumptions,
        assumptions_of(stopper, c.initial_gamma, is_approximate(c.incumbents)),
    )
    yield "bound", c.bound, stopper.bound
    yield "certified", c.certified, stopper.done and not c.winner.changed
    yield "stopping at the bound", c.stop_reason == "bound", stopper.done
    yield "a refuted assumption", c.stop_reason == "refuted", counter.is_refuted

    if c.rule == "population" and (c.audit is None or not _is_exact(c)):
        raise ValueError("the population rule needs an audit with exact intervals")
    was_set_aside = float(c.procedure.settings["audit_size"]) > 0
    has_audit = was_set_aside and c.winner.audit_error is None
    yield "having an audit", c.audit is not None, has_audit
    if c.audit is not None:
        yield "the audit's looks", c.audit.looks, len(c.earlier_stops) + 1
        yield "the audit's level", c.audit.alpha, audit_level(stopper, c.audit.looks)
        if c.format_version == 1:
            yield from _audit_claims(c, c.audit)
        else:
            stated, found = asdict(c.audit), asdict(rederive(c.objective, c.audit))
            yield from ((f"the audit's {k}", stated[k], found[k]) for k in stated)
    yield "the finding", c.finding, assess(c).finding


def _floor(c: Record) -> float | None:
    settings = c.procedure.settings
    if settings["min_score"] == "None":
        floor = c.criteria.baseline_score - float(settings["tolerance"])
    else:
        floor = float(settings["min_score"])
    return floor if math.isfinite(floor) else None


def _band(c: Record) -> Interval | None:
    tolerance = c.procedure.settings["rate_tolerance"]
    centre = c.criteria.selection_rate or c.criteria.baseline_selection_rate
    return band_around(centre, None if tolerance == "None" else float(tolerance))


def _is_exact(c: Record) -> bool:
    return c.objective.measure in MEASURES and not (c.data.weighted or c.data.clustered)


def _audit_claims(c: Record, audit: Audit) -> Iterator[Claim]:
    yield "an exact audit", audit.exact, _is_exact(c)
    for name, model in (("chosen model", audit), ("baseline", audit.baseline)):
        for claim, stated, found in _model_claims(c, model, audit):
            yield f"the {name}'s audited {claim}", stated, found

    low, high = audit.reduction_interval
    if audit.disparity is None or audit.baseline.disparity is None:
        yield "the reduction", audit.reduction, None
    else:
        reduction = audit.baseline.disparity - audit.disparity
        yield "the reduction", audit.reduction, reduction
        yield "the reduction lying in its interval", True, low <= reduction <= high

    if c.rule == "population":
        last = {each.index: each for each in c.incumbents}[c.winner.index]
        limit = ceiling_of(c.objective, last, audit.alpha)
        yield "the top of the audited interval", audit.disparity_interval[1], limit


def _model_claims(c: Record, model: ModelAudit, audit: Audit) -> Iterator[Claim]:
    if not c.data.weighted:
        known = sum(group.n_rows for group in model.groups)
        yield "number of rows", audit.n_rows, known + audit.n_unknown
        for group in model.groups:
            rate = float(divide(group.n_selected, group.n_rows))
            yield f"rate for {group.name!r}", group.selection_rate, rate
            if not c.data.clustered:
                ends = exact_interval(group.n_selected, group.n_rows, audit.alpha)
                stated = group.selection_rate_interval
                yield f"interval for {group.name!r}", stated, tuple(map(float, ends))
        unknown = round(model.selection_rate * audit.n_rows)
        unknown -= sum(group.n_selected for group in model.groups)
        yield "share selected fitting the counts", True, 0 <= unknown <= audit.n_unknown

    by_name = {group.name: group for group in model.groups}
    compared = [by_name[name] for name in c.objective.groups]
    left_out = tuple(name for name in by_name if name not in c.objective.groups)
    yield "list of groups left out", c.objective.left_out, left_out
    measure = c.objective.to_measure()
    rates = np.array([group.selection_rate for group in compared], dtype=float)
    ratio = impact_ratio(rates, measure.groups, measure.reference)
    yield "impact ratio", model.impact_ratio, ratio
    top = rates.max() if measure.reference is None else rates[measure.reference]
    for group in model.groups:
        ratio = float(divide(np.array(group.selection_rate, dtype=float), top))
        yield f"ratio for {group.name!r}", group.impact_ratio, ratio
    if model.disparity is not None:
        low, high = model.disparity_interval
        yield "disparity lying in its interval", True, low <= model.disparity <= high
    if c.objective.measure not in MEASURES:
        return

    tally = np.array([_tally(group, c.data.weighted) for group in compared])
    yield "disparity", model.disparity, measure.of_tally(tally)
    others = [g for g in model.groups if g.n_rows and g.name not in c.objective.groups]
    tallies = [*tally, *(_tally(group, c.data.weighted) for group in others)]
    everyone = measure.between(measure.name, range(len(tallies)), measure.reference)
    overall = everyone.of_tally(np.array(tallies))
    yield "disparity over all groups", model.disparity_all_groups, overall
    if audit.exact:
        interval = exact_range(measure, tally, audit.alpha)
        yield "interval", model.disparity_interval, interval


def _tally(group: GroupAudit, weighted: bool) -> NDArray[np.float64]:
    """Rebuild a table of [true outcome, decision] that has the group's rates."""
    if weighted:
        rates = (group.false_positive_rate, group.true_positive_rate)
        if group.n_favourable is None:
            rates = (group.selection_rate, group.selection_rate)
        return np.array([(0, 0) if r is None else (1 - r, r) for r in rates], float)
    favourable, hits = group.n_favourable or 0, group.n_favourable_selected or 0
    others, false_hits = group.n_rows - favourable, group.n_selected - hits
    return np.array(
        [(others - false_hits, false_hits), (favourable - hits, hits)], float
    )
