"""Say what a certificate means, for a reader without statistics.

The printed summary and the HTML report both take their sentences from here.
"""

import textwrap
from collections.abc import Iterable, Iterator

from ldasearch.certificate._counting import DrawCounter
from ldasearch.certificate._parts import Audit, Interval, ModelAudit, Objective
from ldasearch.certificate._record import Record
from ldasearch.stopping._certify import rounded_up

_WIDTH = 88
_MAX_NAMES = 6

_WHY_UNCERTIFIED = {
    "max_iter": "the search used up its budget of models",
    "max_time": "the search ran out of time",
    "interrupted": "the search was interrupted",
    "refuted": "a model disproved the assumption that the rule was given",
}


def printable(text: str) -> str:
    """Escape the characters with which a name could forge or hide part of a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def points(value: float | None) -> str:
    """Write a share in percentage points."""
    return "undefined" if value is None else f"{100 * value:.1f}"


def percent(value: float | None) -> str:
    """Write a share as a percentage."""
    return "undefined" if value is None else f"{value:.1%}"


def number(value: float | None, digits: int = 3) -> str:
    """Write a score or a ratio."""
    return "undefined" if value is None else f"{value:.{digits}f}"


def with_interval(value: float | None, interval: Interval) -> str:
    """Write a share and its interval in percentage points."""
    return f"{points(value)} ({points(interval[0])} to {points(interval[1])})"


def confidence(alpha: float) -> str:
    """Write ``1 - alpha`` as a percentage that is never rounded up."""
    digits = 2 if alpha >= 1e-4 else 10
    kept = int(round(100 * (1 - alpha) * 10**digits, 4)) / 10**digits
    return f"{kept:.12g}%"


def headline(c: Record) -> str:
    """Return the verdict."""
    if not c.certified:
        return (
            f"NOT CERTIFIED: {_WHY_UNCERTIFIED.get(c.stop_reason, 'no reason given')}."
        )
    if c.identical_decisions:
        return "CERTIFIED, BUT EMPTY: every accepted model made the same decisions."
    return "CERTIFIED: the search for a less discriminatory model ran long enough."


def claim(c: Record) -> str:
    """Return what the evidence supports."""
    gap = "true gap in the population" if c.rule == "population" else "measured gap"
    start = (
        f"With {confidence(c.delta)} confidence, one more accepted model from the same "
        f"procedure is expected to lower the {gap} by"
    )
    bound, goal = float(rounded_up(c.bound)), _in_points(c.gamma, 6)
    if not c.certified:
        return f"{start} at most {_in_points(bound, 3)}. The goal was less than {goal}."
    tighter = f" (bound: {100 * bound:.3g})" if bound < c.gamma else ""
    return f"{start} less than {goal}{tighter}."


def limits(c: Record) -> str:
    """Return what is not claimed."""
    scope = (
        "The bound takes the audit rows to be a random sample of the population."
        if c.rule == "population"
        else "The bound is about the gap as measured, not the gap in the population."
    )
    return (
        "This does not say that the model is fair or lawful, that no better model "
        f"exists, or anything about other procedures. {scope}"
    )


def definition(objective: Objective) -> str:
    """Return what "the gap" means."""
    outcome = f"the favourable outcome ({objective.pos_label!r})"
    reference = repr(objective.reference_group)
    has_reference = objective.reference_group is not None
    spread = "the largest difference " + (
        f"from group {reference}" if has_reference else "between groups"
    )
    top = f"that of group {reference}" if has_reference else "the highest"
    meaning = {
        "gap": f"{spread} in the share given {outcome}",
        "shortfall": f"how far the lowest share of a group given {outcome} falls "
        f"below {top}",
        "relative_gap": f"1 minus the ratio of the lowest share of a group given "
        f"{outcome} to {top}",
        "equal_opportunity": f"{spread} in the share given {outcome} among those who "
        "really had it",
        "equalized_odds": f"{spread} in the share given {outcome}, among those who "
        "really had it or among those who did not",
    }.get(objective.measure, f"the value of {objective.function}, for {outcome}")
    return f"The gap is {meaning}, in percentage points."


def effort(c: Record) -> str:
    """Return how many models were tried, and how they fared."""
    floor = c.criteria.floor
    needed = (
        "no floor" if floor is None else f"{c.criteria.scoring} of {floor:.4g} or more"
    )
    error = c.winner.standard_error
    return (
        f"Models tried: {len(c.draws):,}; accepted: {c.n_accepted:,} "
        f"({c.n_accepted / len(c.draws):.0%}; {needed}). Best measured gap: "
        f"{points(c.disparity)} (standard error {points(error)}). Rule: {c.rule}. "
        f"Seed: {c.seed}."
    )


def audit_heading(audit: Audit) -> str:
    """Return what the audit's figures rest on."""
    kind = "intervals" if audit.exact else "approximate intervals"
    return (
        f"Audit on {audit.n_rows:,} rows not used to train or choose a model, with "
        f"{confidence(audit.alpha)} {kind}:"
    )


def findings(c: Record) -> Iterator[str]:
    """Yield what the audit shows, or the warning that there was none."""
    audit = c.audit
    if audit is None:
        if error := c.winner.audit_error:
            yield f"The chosen model failed on the audit rows ({error}): do not use it."
        yield (
            "There was no audit. The measured gap is optimistic, because the model "
            "was chosen for doing well on the rows that measure it."
        )
        return
    if audit.reduction is None or audit.disparity is None:
        yield "The audit set has too few rows in some group to compare the two models."
        return

    low, high = audit.reduction_interval
    if audit.reduction < 0:
        noise = "" if high < 0 else ", though the difference is within noise"
        yield f"The baseline did better than the chosen model in the audit{noise}."
    elif low <= 0:
        yield "The reduction from the baseline is within noise: it may not be real."
    else:
        yield "The chosen model's gap is lower than the baseline's, beyond noise."

    fewer = audit.selection_rate < audit.baseline.selection_rate
    before, after = (_parity(c.objective, model) for model in (audit.baseline, audit))
    if audit.reduction > 0 and fewer and after <= before:
        ratio = "the impact ratio did not rise"
        if c.objective.reference_group is not None:
            ratio = "the worst impact ratio came no closer to 1"
        yield (
            f"The gap fell only because fewer people are selected overall: {ratio}."
            if c.objective.measure in ("gap", "shortfall")
            else f"Fewer people are selected overall and {ratio}: the gap in selection "
            "rates fell, if at all, only because of that."
        )
    if (
        c.certified
        and c.rule != "population"
        and audit.disparity > c.disparity
        and not DrawCounter.of(c).stopper.would_certify(min(1.0, audit.disparity))
    ):
        yield (
            "The audited gap is above the measured one, by enough that the bound would "
            'miss the goal. For a claim about the population, use rule="population".'
        )


def _parity(objective: Objective, model: ModelAudit) -> float:
    """Return the impact ratio furthest from 1, inverted if it is above."""
    ratios = [g.impact_ratio or 0 for g in model.groups if g.name in objective.groups]
    if objective.measure in ("shortfall", "relative_gap"):
        return min(ratios)  # These ignore groups above the reference.
    return min(ratio if ratio <= 1 else 1 / ratio for ratio in ratios)


def notes(c: Record) -> Iterator[str]:
    """Yield everything else that a reader should know."""
    yield from (f"Assumed: {text}" for text in c.assumptions)
    yield from _notes_on_groups(c)
    yield from _notes_on_models(c)
    yield from _notes_on_history(c)


def _notes_on_groups(c: Record) -> Iterator[str]:
    if left_out := c.objective.left_out:
        overall = (
            f" Audited gap over all groups: {points(c.audit.disparity_all_groups)}."
            if c.audit
            else ""
        )
        yield (
            f"Left out of the gap, with under {c.objective.min_group_size} rows to "
            f"measure: {_listed(left_out)}.{overall}"
        )
    if c.data.n_unknown:
        yield f"Rows of unknown group, left out of the rates: {c.data.n_unknown:,}."
    if c.winner.noisy_group is not None:
        name = repr(c.winner.noisy_group)
        yield f"Noise from the small group {name} dominates the measured gap."
    if features := c.procedure.protected_features:
        yield f"The data given to the models holds the groups: {_listed(features)}."
    if c.procedure.trained_on_groups:
        yield "Training saw the protected attribute."
    elif not features:
        yield "Training was not given the protected attribute; features may hint at it."


def _notes_on_models(c: Record) -> Iterator[str]:
    if c.identical_decisions:
        yield "Nothing that was varied changed a decision, so no alternative was tried."
    if c.criteria.constant_clears_floor:
        yield "The floor is weak: giving everyone the same decision would clear it."
    if c.winner.masked_features:
        yield f"The chosen model does without {_listed(c.winner.masked_features)}."
    if c.winner.decides_by_lot:
        yield "The chosen model decides some cases by lot; a row's lot never changes."
    if c.winner.depends_on_batch:
        yield (
            "The chosen model's decisions are random or depend on the other rows in "
            "the batch, so these figures may not hold when it is used."
        )


def _notes_on_history(c: Record) -> Iterator[str]:
    if c.earlier_stops:
        last = c.earlier_stops[-1]
        yield f"The search was extended after {last:,} models.{_looks(c)}"
    if c.gamma != c.initial_gamma:
        first = _in_points(c.initial_gamma, 6)
        effect = ", so only the rule's anytime part applies" * (c.rule == "targeted")
        yield f"The goal was changed from {first}{effect}."
    if changed := [name for name, used in c.versions.items() if len(used) > 1]:
        yield f"Upgraded during the search, which may alter draws: {_listed(changed)}."


def _looks(c: Record) -> str:
    if c.audit is None:
        return ""
    text = f" The audit has had {c.audit.looks} looks"
    if c.rule == "population":
        return f"{text}, which this rule allows for."
    # Look j has the level delta / j**2, and these add up to more than delta.
    spent = c.delta * sum(look**-2 for look in range(1, len(c.earlier_stops) + 2))
    return f"{text}, which hold together with {confidence(min(1, spent))} confidence."


def summary(c: Record) -> str:
    """Return the certificate as some twenty lines of text."""
    lines = [*_wrap(headline(c)), *_wrap(claim(c)), ""]
    lines += [*_wrap(definition(c.objective)), *_wrap(effort(c))]
    if c.audit is not None:
        lines += [*_wrap(audit_heading(c.audit)), *_audit_table(c, c.audit)]
    for text in (*findings(c), *notes(c)):
        lines += _wrap(text, bullet="- ")
    return "\n".join([*lines, "", *_wrap(limits(c))])


def _audit_table(c: Record, audit: Audit) -> list[str]:
    def row(name: str, model: ModelAudit) -> tuple[str, ...]:
        return (
            name,
            with_interval(model.disparity, model.disparity_interval),
            number(model.impact_ratio, 2),
            percent(model.selection_rate),
            number(model.score),
        )

    scoring = printable(c.criteria.scoring)
    reduction = with_interval(audit.reduction, audit.reduction_interval)
    rows = [
        (
            "",
            "gap",
            "impact ratio",
            "selected",
            scoring if len(scoring) < 20 else "score",
        ),
        row("chosen model", audit),
        row("baseline", audit.baseline),
        ("reduction", reduction, "", "", ""),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows]


def _wrap(text: str, bullet: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
    )


def _in_points(value: float, digits: int) -> str:
    text = f"{100 * value:.{digits}g}"
    return f"{text} point" if text == "1" else f"{text} points"


def _listed(names: Iterable[str]) -> str:
    quoted = [repr(name) for name in names]
    rest = len(quoted) - _MAX_NAMES
    return ", ".join(quoted[:_MAX_NAMES]) + (f" and {rest} more" if rest > 0 else "")
