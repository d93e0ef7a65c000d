"""Check what was fixed before the first draw."""

import math
import re
from collections.abc import Iterable

from ldasearch.certificate._parts import Objective
from ldasearch.certificate._parts._settings import Settings
from ldasearch.certificate._protocol import band_around
from ldasearch.certificate._record import Record
from ldasearch.certificate._verify._claims import expect, is_share_of, require, within
from ldasearch.disparity._comparisons import qualified
from ldasearch.disparity._measures import MEASURES

# The scorers whose values are shares.
_SHARES = re.compile(
    "(balanced_)?accuracy|average_precision|roc_auc|f1|jaccard|precision|recall"
)
_FRESH_SPLITS = "the split into training and validation rows"


def settings_of(c: Record) -> Settings:
    """Return the settings, which version 2 has both as text and typed."""
    settings = Settings.of_text(c.procedure.settings)
    expect("settings", c.settings, settings if c.format_version > 1 else None)
    if c.format_version == 1:
        later = {"harm_tolerance", "missing_outcome", "n_guided"}
        used = sorted(later & c.procedure.settings.keys())
        require(not used, "in format version 1, the settings", used)
        require(c.rule != "audited", "in format version 1, the rule", c.rule)
    return settings


def check_setup(c: Record, settings: Settings) -> None:
    """Check the settings, the objective, the sizes of the data and the criteria."""
    within("seed", c.seed, 0, 2**32 - 1)
    _check_settings(c, settings)
    _check_objective(c.objective)
    _check_data(c, settings)
    _check_criteria(c, settings)
    _check_guard(c, settings)
    within("context.rows_left_out", (*c.context.rows_left_out.values(),), 0, math.inf)


def has_one_split(c: Record) -> bool:
    """Whether all draws were measured on the same validation set."""
    return _FRESH_SPLITS not in c.procedure.varied


def is_plain_sample(c: Record) -> bool:
    """Whether the rows have labels for their groups, and no weights or clusters."""
    return not (c.data.weighted or c.data.clustered or c.objective.estimated)


def check_score(c: Record, name: str, score: float | None, low: float = 0) -> None:
    """Refuse a score that the search's scorer cannot give; `low` is -1 for a change."""
    # Version 1 does not tell a scorer from a user's function of the same name.
    is_scorer = c.format_version > 1 or 0 <= c.criteria.baseline_score <= 1
    if is_scorer and _SHARES.fullmatch(c.criteria.scoring):
        within(name, score, low)


def check_error(c: Record, name: str, error: float | None) -> None:
    """Refuse a standard error that the measure cannot have."""
    kind = MEASURES.get(c.objective.measure)
    # Two groups of one row each come nearest to 2. A ratio's error has no limit.
    most = 2 if kind and not kind.relative else math.inf
    within(f"the standard error of {name}", error, 0, most)


def check_measured(
    c: Record, name: str, score: float | None, loss: float | None, share: float | None
) -> None:
    """Refuse figures that no model can have on the validation set."""
    check_score(c, f"the score of {name}", score)
    within(f"the disparity of {name}", loss)
    within(f"the selection rate of {name}", share)
    if c.data.weighted or not has_one_split(c):
        return
    n_rows = c.data.n_validation
    among = f"among {n_rows} rows, the"
    is_whole = share is None or is_share_of(share, n_rows)
    require(is_whole, f"{among} selection rate of {name}", share)
    if counts_hits(c) and not c.data.n_no_outcome and score is not None:
        require(is_share_of(score, n_rows), f"{among} accuracy of {name}", score)


def counts_hits(c: Record) -> bool:
    """Whether the score is the plain share of rows that are decided rightly."""
    is_accuracy = c.format_version > 1 and c.criteria.scoring == "accuracy"
    return is_accuracy and not c.data.weighted


def _check_settings(c: Record, settings: Settings) -> None:
    share, budget = settings.selection_rate, settings.max_time
    allowed = {
        "selection_rate": not isinstance(share, float) or 0 < share < 1,
        "rate_tolerance": float(settings.rate_tolerance or 0) >= 0,
        "tolerance": float(settings.tolerance) >= 0,
        "min_score": settings.min_score != "inf",
        "audit_size": 0 <= settings.audit_size < 1,
        "validation_size": 0 < settings.validation_size < 1,
        "subsample": 0 < settings.subsample <= 1,
        "max_iter": settings.max_iter >= 1,
        "max_time": budget is None or float(budget) > 0,
        "harm_tolerance": settings.harm_tolerance in ("auto", None)
        or 0 <= float(settings.harm_tolerance or 0) <= 1,
        "n_guided": settings.n_guided >= 0,
    }
    for name, is_allowed in allowed.items():
        require(is_allowed, f"the setting {name}", getattr(settings, name))

    varied, is_fixed = c.procedure.varied, has_one_split(c)
    if not is_fixed:
        require(c.procedure.settings["cv"] != "None", "with fresh splits, cv", None)
        require(not settings.n_guided, "with fresh splits, n_guided", settings.n_guided)
    used = f"the {100 * settings.subsample:g}% of the training rows used"
    expect("varying the subsample", used in varied, is_fixed and settings.subsample < 1)
    is_sampled = any(each.startswith("the parameter ") for each in varied)
    has_distributions = c.procedure.param_distributions is not None
    expect("having param_distributions", has_distributions, is_sampled)


def _check_objective(objective: Objective) -> None:
    measure, names = objective.measure, objective.groups + objective.left_out
    if measure not in (*MEASURES, "custom"):
        raise ValueError(f"{measure!r} is not a measure")
    expect("having a function", objective.function is not None, measure == "custom")
    require(len(objective.groups) >= 2, "the groups compared", objective.groups)
    require(len(set(names)) == len(names), "the groups compared or left out", names)
    reference = objective.reference_group
    if not objective.attributes:
        allowed = (*objective.groups, *([] if measure == "shortfall" else [None]))
        require(reference in allowed, "the reference group", reference)
        return

    require(reference is None, "with attributes, reference_group", reference)
    require(measure in MEASURES, "with attributes, the measure", measure)
    declared = group_names(objective)
    require(len(set(declared)) == len(declared), "the attributes' groups", declared)
    left_out = tuple(name for name in declared if name in objective.left_out)
    expect("the list of groups left out", objective.left_out, left_out)
    in_focus = tuple(declared[code] for code in objective.to_measure(declared).groups)
    expect("objective.groups", objective.groups, in_focus)
    for each in objective.attributes:
        name, named = f"of {each.name!r}", each.focus
        is_known = each.reference in (*each.groups, None)
        require(is_known, f"the reference {name}", each.reference)
        is_known = isinstance(named, bool) or set(named) <= set(each.groups)
        require(is_known, f"the focus {name}", named)
        require(each.certain or each.probabilities, f"the labels {name}", "uncertain")


def group_names(objective: Objective) -> tuple[str, ...]:
    """Return the names of all groups, attribute by attribute."""
    parts = objective.partitions
    return tuple(qualified(each.name, group) for each in parts for group in each.groups)


def _check_data(c: Record, settings: Settings) -> None:
    data, is_fixed = c.data, has_one_split(c)
    require(re.fullmatch("[0-9a-f]{64}", data.hash), "data.hash", data.hash)
    within("data.n_training", data.n_training, 1, data.n_rows)
    most = data.n_rows - data.n_training if is_fixed else data.n_training - 1
    within("data.n_validation", data.n_validation, 1, most)
    within("min_group_size", c.objective.min_group_size, 1, data.n_rows)
    within("data.n_unknown", data.n_unknown, 0, data.n_rows)
    within("data.n_features", data.n_features, 0, math.inf)
    most = data.n_rows - 1 if settings.missing_outcome == "measure" else 0
    within("data.n_no_outcome", data.n_no_outcome, 0, most)
    if attributes := c.objective.attributes:
        read = tuple(dict.fromkeys(name for a in attributes for name in a.columns))
        expect("data.sensitive_features", data.sensitive_features, read)

    n_audit = n_audit_rows(c)
    name = "the number of rows left for the audit set"
    require((n_audit > 0) == (settings.audit_size > 0), name, n_audit)
    if data.clustered:
        return
    # A predefined split has its own training rows, and the audit takes from the rest.
    is_predefined = is_fixed and c.procedure.settings["cv"] != "None"
    pool = data.n_rows - (data.n_training if is_predefined else 0)
    require(_is_rounded(n_audit, settings.audit_size * pool), name, n_audit)
    if is_fixed and not is_predefined:
        wanted = settings.validation_size * (pool - n_audit)
        is_right = _is_rounded(data.n_validation, wanted)
        require(is_right, "at this validation_size, n_validation", data.n_validation)


def n_audit_rows(c: Record) -> int:
    """Return the number of rows that were neither trained nor ranked on."""
    data = c.data
    return data.n_rows - data.n_training - (data.n_validation * has_one_split(c))


def _is_rounded(count: int, wanted: float) -> bool:
    return abs(count - wanted) <= 1


def _check_criteria(c: Record, settings: Settings) -> None:
    criteria, share = c.criteria, settings.selection_rate
    if settings.min_score is None:
        floor = criteria.baseline_score - float(settings.tolerance)
    else:
        floor = float(settings.min_score)
    expect("the floor", criteria.floor, floor if math.isfinite(floor) else None)
    selected = criteria.baseline_selection_rate
    aim = selected if share == "baseline" else share
    expect("the share to select", criteria.selection_rate, aim)
    tolerance = settings.rate_tolerance
    centre = criteria.selection_rate or selected
    band = band_around(centre, None if tolerance is None else float(tolerance))
    expect("the band", criteria.band, band)
    figures = criteria.baseline_score, criteria.baseline_disparity, selected
    check_measured(c, "the baseline", *figures)
    # Of the two constant decisions, one is right at least half of the time.
    if criteria.floor is None or (counts_hits(c) and criteria.floor <= 0.5):
        expect("a constant clearing the floor", criteria.constant_clears_floor, True)
    has_error = criteria.expected_error is not None
    expect("having an expected error, by the rule", has_error, c.rule == "audited")
    within("criteria.expected_error", criteria.expected_error)


def _check_guard(c: Record, settings: Settings) -> None:
    guard, tolerance = c.criteria.guard, settings.harm_tolerance
    comparisons = () if tolerance is None else c.objective.comparisons
    names = [each.name for each in comparisons]
    expect("the comparisons guarded", [each.name for each in guard], names)
    for each in guard:
        within(f"the baseline's value for {each.name!r}", each.baseline)
        check_error(c, repr(each.name), each.standard_error)
        allowed = each.standard_error if tolerance == "auto" else float(tolerance or 0)
        parts = (each.baseline, allowed)
        limit = None if None in parts else sum(part or 0.0 for part in parts)
        expect(f"the limit for {each.name!r}", each.limit, limit)
    if guard:
        pairs = zip(guard, comparisons, strict=True)
        loss = largest(limit.baseline for limit, each in pairs if each.focus)
        expect("the baseline's disparity", c.criteria.baseline_disparity, loss)


def largest(values: Iterable[float | None]) -> float | None:
    """Return the loss of the comparisons in focus: undefined if one of them is."""
    values = list(values)
    return None if None in values else max(value or 0.0 for value in values)
