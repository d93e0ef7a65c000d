"""The tables of who is selected: by comparison, by group, and at other cut-offs."""

from collections.abc import Iterator
from functools import partial

from ldasearch.certificate import Certificate
from ldasearch.certificate._parts import Audit, GroupAudit, ModelAudit
from ldasearch.certificate._parts._audit import ComparisonAudit
from ldasearch.certificate._parts._objective import AttributeRecord
from ldasearch.certificate._wording._phrases import counted, number, percent, points
from ldasearch.report._attributes import totals_by_attribute
from ldasearch.report._table import Block, Cell, Table, by_model, ranged

_ratio = partial(number, digits=2)


def largest_first(audit: Audit) -> list[int]:
    """Return the positions of the audit's groups, by their number of rows."""
    return sorted(range(len(audit.groups)), key=lambda i: -audit.groups[i].n_rows)


def _comparisons_in_order(c: Certificate, audit: Audit) -> list[int]:
    """Return the comparisons' positions, by attribute and then as `largest_first`."""
    attributes = [each.name for each in c.objective.partitions]
    comparisons = c.objective.compared([group.name for group in audit.groups])
    keys = [
        (attributes.index(each.attribute), -audit.groups[each.groups[0]].n_rows)
        for each in comparisons
    ]
    return sorted(range(len(audit.comparisons)), key=keys.__getitem__)


def gaps(c: Certificate, audit: Audit) -> Table:
    """Return the gap that was minimised and, among several, each comparison's."""

    def row(
        old: ModelAudit | ComparisonAudit, new: ModelAudit | ComparisonAudit
    ) -> list[Cell]:
        return [ranged(points, m.disparity, m.disparity_interval) for m in (old, new)]

    several = len(audit.comparisons) > 1
    total = ranged(points, audit.reduction, audit.reduction_interval)
    name = "The largest gap that was minimised" if several else "The gap"
    blocks = [Block(name, "", [[*row(audit.baseline, audit), total]])]
    for i in _comparisons_in_order(c, audit) if several else ():
        old, new = audit.baseline.comparisons[i], audit.comparisons[i]
        fall = audit.reductions[i]
        cells = [*row(old, new), ranged(points, fall.value, fall.interval)]
        role = "only kept from getting worse" if c.criteria.guard else "only reported"
        blocks.append(Block(new.name, "" if new.focus else role, [cells]))
    columns = ["In points", "Baseline (range)", "Chosen (range)", "Reduction (range)"]
    return Table("The gaps", columns, blocks, "Each figure is rounded on its own.")


def standard_tables(c: Certificate, audit: Audit) -> Iterator[Table]:
    """Yield the table of each attribute, and any totals over its intersections."""
    for column, totals in totals_by_attribute(c):
        blocks = [
            Block(
                new.name,
                counted(new.n_rows, "row"),
                by_model(
                    *(
                        [Cell(percent(t.selection_rate)), Cell(_ratio(t.impact_ratio))]
                        for t in (old, new)
                    )
                ),
            )
            for new, old in sorted(totals, key=lambda pair: -pair[0].n_rows)
        ]
        note = (
            "This adds up the intersections below, so it leaves out any row with an "
            "attribute missing. Each ratio is against the highest share in the table. "
            "The search compared the intersections, not these totals."
        )
        columns = ["Group", "Model", "Share selected", "Impact ratio"]
        yield Table(f"By {column}", columns, blocks, note)
    for attribute in c.objective.partitions:
        yield _standard_table(c, audit, attribute)


def _standard_table(c: Certificate, audit: Audit, attribute: AttributeRecord) -> Table:
    pairs = [
        (audit.baseline.groups[i], audit.groups[i])
        for i in largest_first(audit)
        if audit.groups[i].attribute == attribute.name
    ]
    groups = [group for pair in pairs for group in pair]
    columns = {
        "Share selected (range)": lambda g: ranged(
            percent, g.selection_rate, g.selection_rate_interval
        ),
        "Impact ratio (range)": lambda g: ranged(
            _ratio,
            g.impact_ratio,
            None if g.group == g.reference else g.impact_ratio_interval,
        ),
        "p-value": lambda g: Cell(_p_value(g.p_value)),
        "People short": lambda g: _against_reference(g, g.people_short, 0),
    }
    if any(group.smd is not None for group in groups):
        columns["SMD"] = lambda g: _against_reference(g, g.smd, 2)
    if any(group.rate_linear is not None for group in groups):
        columns["Linear share"] = lambda g: Cell(percent(g.rate_linear))

    blocks = []
    for old, new in pairs:
        aside = "about " * (not attribute.certain) + counted(new.n_rows, "row")
        aside += ", reference" * (new.group == attribute.reference)
        aside += ", left out of the gap" * (new.name in c.objective.left_out)
        rows = by_model(*([cell(g) for cell in columns.values()] for g in (old, new)))
        blocks.append(Block(new.group, aside, rows))

    against = "the reference group"
    if attribute.reference is None:
        against = "the group with the highest share, of those large enough to compare"
    note = f"Each group is set against {against}."
    if n_unknown := (groups[0].n_unknown if attribute.name else audit.n_unknown):
        note += f" The group is not known for {counted(n_unknown, 'row')}."
    if not attribute.certain:
        note += " Each row counts in a group by its probability of belonging to it."
    if c.data.weighted:
        note += " Shares and ratios are weighted; counts of rows are not."
    sources = c.data.sensitive_features
    name = attribute.name or " & ".join(sources) or "group"
    kind = "intersection: " * (len(sources) > 1 and not attribute.name)
    return Table(f"By {kind}{name}", ["Group", "Model", *columns], blocks, note)


def _against_reference(group: GroupAudit, value: float | None, digits: int) -> Cell:
    is_blank = value is None or group.group == group.reference
    return Cell("–" if is_blank else f"{value:z,.{digits}f}")


def _p_value(value: float | None) -> str:
    if value is None:
        return "–"
    return "under 0.001" if value < 0.001 else number(value)


def by_outcome(c: Certificate, audit: Audit) -> Iterator[Table]:
    """Yield the shares behind a measure that uses the true outcomes."""
    if all(group.n_favourable is None for group in audit.groups):
        return

    def cells(group: GroupAudit) -> list[Cell]:
        hits = f"({group.n_favourable_selected:,} of {group.n_favourable:,})"
        rates = group.true_positive_rate, group.false_positive_rate
        return [Cell(percent(rates[0]), hits), Cell(percent(rates[1]))]

    blocks = [
        Block(new.name, "", by_model(cells(old), cells(new)))
        for i in largest_first(audit)
        for old, new in [(audit.baseline.groups[i], audit.groups[i])]
    ]
    columns = [
        "Group",
        "Model",
        "Selected, of those who really had the favourable outcome",
        "Selected, of those who did not",
    ]
    used = "the first" if c.objective.measure == "equal_opportunity" else "both"
    note = (
        f"This search's gap compares {used} of these shares between groups, and not "
        "the share selected overall."
    )
    yield Table("By true outcome", columns, blocks, note)


def other_cutoffs(c: Certificate, audit: Audit) -> Iterator[Table]:
    """Yield each comparison's impact ratio with more or fewer people selected."""
    if not (shares := audit.other_shares) or not audit.comparisons:
        return

    def cells(model: ModelAudit, position: int) -> list[Cell]:
        ratios = [Cell(_ratio(s.impact_ratios[position])) for s in model.other_shares]
        return ratios or [Cell("–")] * len(shares)

    blocks = [
        Block(
            audit.comparisons[i].name,
            "",
            by_model(cells(audit.baseline, i), cells(audit, i)),
        )
        for i in _comparisons_in_order(c, audit)
    ]
    columns = ["Comparison", "Model", *(f"{s.share:.0%} selected" for s in shares)]
    note = "Each model's cut-off is moved until it selects about that share."
    yield Table("Impact ratios if the cut-off moves", columns, blocks, note)
