"""Add up an audit's intersections into the groups of each attribute."""

from collections import Counter
from dataclasses import dataclass

from ldasearch.certificate import Certificate
from ldasearch.certificate._parts import ModelAudit

# What the name of an intersection has between its parts.
_JOINT = " & "


@dataclass(frozen=True)
class Total:
    """One model's decisions for all intersections that share an attribute's value."""

    name: str
    n_rows: int
    n_selected: int
    selection_rate: float | None
    # Against the highest rate of this attribute.
    impact_ratio: float | None


def totals_by_attribute(c: Certificate) -> list[tuple[str, list[tuple[Total, Total]]]]:
    """Return each attribute's name and totals, the chosen model's and the baseline's.

    There are none unless the groups are intersections that can be added up exactly.
    Weighted rates cannot, and neither can a name that splits in more than one way.
    """
    columns = c.data.sensitive_features
    if c.audit is None or c.data.weighted or c.objective.attributes or len(columns) < 2:
        return []
    if any(len(group.name.split(_JOINT)) != len(columns) for group in c.audit.groups):
        return []
    tables = []
    for position, column in enumerate(columns):
        ours, theirs = (_totals(m, position) for m in (c.audit, c.audit.baseline))
        tables.append((column, list(zip(ours, theirs, strict=True))))
    return tables


def _totals(model: ModelAudit, position: int) -> list[Total]:
    rows: Counter[str] = Counter()
    selected: Counter[str] = Counter()
    for group in model.groups:
        name = group.name.split(_JOINT)[position]
        rows[name] += group.n_rows
        selected[name] += group.n_selected
    rates = {name: selected[name] / n for name, n in rows.items() if n}
    top = max(rates.values(), default=0)
    ratios = {name: rate / top for name, rate in rates.items() if top}
    return [
        Total(name, n, selected[name], rates.get(name), ratios.get(name))
        for name, n in rows.items()
    ]
