"""A rule as a certificate records it: as stored data, and in plain words."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from ldasearch.stopping._assumptions import (
    Assumption,
    BoundedImprovement,
    IncreasingDensity,
    MinimumLoss,
)
from ldasearch.stopping._ranges import shown
from ldasearch.stopping._rules import (
    RULES,
    Adaptive,
    Audited,
    IteratedLog,
    Population,
    Rule,
    Targeted,
    check_rule,
)

# Certificates keep these names, and the names of the classes' fields, for ever.
_ASSUMPTIONS: dict[str, type[Assumption]] = {
    "increasing_density": IncreasingDensity,
    "bounded_improvement": BoundedImprovement,
    "minimum_loss": MinimumLoss,
}


def rule_to_dict(rule: str | Rule) -> dict[str, str | float]:
    """Return the stored form of a rule: a flat dict with every option spelled out."""
    rule = check_rule(rule)
    record: dict[str, str | float] = {"name": rule.name}
    if isinstance(rule, IteratedLog):
        record["epsilon"] = rule.epsilon
    for name, kind in _ASSUMPTIONS.items():
        if isinstance(rule.assumption, kind):
            record |= {"assumption": name, **asdict(rule.assumption)}
    return record


def rule_from_dict(record: Mapping[str, Any]) -> Rule:
    """Return the rule that `rule_to_dict` stored, and refuse anything else.

    No option has a default here, so that a change of default cannot change what
    an old certificate says.
    """
    if not isinstance(record, Mapping):
        raise ValueError(f"A stored rule must be a mapping, got {shown(record)}.")
    rule = _look_up(record, "name", RULES)
    options = ["epsilon"] if rule is IteratedLog else []
    expected = ["name", *options]
    if "assumption" in record:
        assumption = _look_up(record, "assumption", _ASSUMPTIONS)
        parameters = [field.name for field in fields(assumption)]
        expected += ["assumption", *parameters]
    if set(record) != set(expected):
        raise ValueError(
            f"This stored rule must have exactly the keys {expected}, got "
            f"{shown(list(record))}."
        )
    arguments = {key: record[key] for key in options}
    if "assumption" in record:
        arguments["assumption"] = assumption(*(record[key] for key in parameters))
    return rule(**arguments)


def _look_up(record: Mapping[str, Any], key: str, known: Mapping[str, Any]) -> Any:
    value = record.get(key)
    if not isinstance(value, str) or value not in known:
        raise ValueError(
            f"A stored rule's {key!r} must be one of {', '.join(map(repr, known))}, "
            f"got {shown(value)}."
        )
    return known[value]


def describe_assumptions(
    rule: str | Rule, *, gamma_changed: bool = False, approximate: bool = False
) -> tuple[str, ...]:
    """Return a plain sentence for each thing assumed beyond i.i.d. draws.

    Once γ has changed, no part of a rule that needs it fixed is used. `approximate`
    says that the audit's limits are.
    """
    rule = check_rule(rule)
    sentences = []
    if isinstance(rule, Targeted | Audited) and not gamma_changed:
        sentences.append("The threshold γ was fixed before the search began.")
    match rule:
        case Adaptive():
            sentences.append(
                "Among the better half of models, the average improvement on a model "
                "does not grow as its measured disparity falls."
            )
        case Population() | Audited():
            sentences.append(
                "The audit rows are a random sample of the population, and no model "
                "was trained or chosen on them."
            )
            if approximate:
                sentences.append(
                    "The audit's limits hold at their stated levels. With "
                    "probabilities, weights or clusters they are approximate, and so "
                    "is the confidence of this claim."
                )
    match rule.assumption:
        case IncreasingDensity(up_to):
            sentences.append(
                f"Between 0 and {up_to:g}, a lower measured disparity is never more "
                "common than a higher one."
            )
        case BoundedImprovement(up_to, at_most):
            sentences.append(
                f"Models that beat a measured disparity of {up_to:g} do so by at most "
                f"{at_most:g} on average, and that average does not grow as the "
                "disparity to beat falls."
            )
        case MinimumLoss(loss):
            sentences.append(
                f"No accepted model can have a measured disparity below {loss:g}."
            )
    return tuple(sentences)
