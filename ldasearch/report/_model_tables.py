"""The tables of how the two models differ: in performance, people and features."""

from collections.abc import Iterator

from ldasearch.certificate import Certificate
from ldasearch.certificate._parts import Audit
from ldasearch.certificate._parts._basis import MIN_CELL, Moved, Swap
from ldasearch.certificate._parts._features import Shift
from ldasearch.certificate._wording._phrases import (
    capitalised,
    counted,
    number,
    percent,
    score_name,
    signed,
)
from ldasearch.disparity._score_intervals import Change
from ldasearch.report._group_tables import largest_first
from ldasearch.report._table import Block, Cell, Table, ranged


def performance(c: Certificate, audit: Audit) -> Table:
    """Return each score of both models, with the range of its change."""

    def block(
        name: str,
        aside: str,
        old: float | None,
        new: float | None,
        change: Change | None,
    ) -> Block:
        step = None if old is None or new is None else new - old
        cell = ranged(signed, step, change.interval if change else None)
        return Block(name, aside, [[Cell(number(old)), Cell(number(new)), cell]])

    name = capitalised(score_name(c.criteria.scoring))
    scores = audit.baseline.score, audit.score
    blocks = [block(name, "what the search held up", *scores, audit.score_change)]
    for other, meaning, change in [
        ("AUC", "how well it ranks people: 0.5 is chance, and 1 is perfect", audit.auc),
        ("KS", "how far its scores set the two outcomes apart, from 0 to 1", audit.ks),
    ]:
        if change is not None and other != name:
            blocks.append(block(other, meaning, change.baseline, change.chosen, change))
    old, new = audit.baseline.selection_rate, audit.selection_rate
    step = f"{signed(100 * (new - old), 1)} points"
    shares = [Cell(percent(old)), Cell(percent(new)), Cell(step)]
    blocks.append(Block("Share selected", "", [shares]))
    note = "Higher scores are better."
    if audit.n_no_outcome:
        note += f" They leave out {counted(audit.n_no_outcome, 'row')} with no outcome."
    return Table("", ["", "Baseline", "Chosen", "Change (range)"], blocks, note)


def swaps(c: Certificate, audit: Audit) -> Iterator[Table]:
    """Yield who is selected by one model and not by the other."""
    if audit.swaps is None:
        return

    def cells(direction: str, moved: Moved) -> list[Cell]:
        counts = [moved.n_rows, moved.n_favourable, moved.n_unfavourable]
        counts += [moved.n_no_outcome] * bool(audit.n_no_outcome)
        return [
            Cell(direction),
            *(Cell("–" if n is None else f"{n:,.0f}") for n in counts),
        ]

    def block(name: str, swap: Swap) -> Block:
        return Block(
            name, "", [cells("In", swap.swapped_in), cells("Out", swap.swapped_out)]
        )

    order = largest_first(audit)
    attributes = [each.name for each in c.objective.partitions]
    order.sort(key=lambda i: attributes.index(audit.groups[i].attribute))
    blocks = [block("Everyone", audit.swaps)]
    blocks += [block(audit.groups[i].name, audit.swaps_by_group[i]) for i in order]
    columns = [
        "Group",
        "Swapped",
        "People",
        "Favourable outcome",
        "Unfavourable outcome",
    ]
    note = (
        "“In” are those whom only the chosen model selects, and “out” those whom only "
        f"the baseline does. A dash hides outcomes that would tell those of under "
        f"{MIN_CELL} people."
    )
    yield Table(
        "", [*columns, *["No outcome"] * bool(audit.n_no_outcome)], blocks, note
    )


def features(c: Certificate) -> Iterator[Table]:
    """Yield how much gap and performance each main feature accounts for."""
    if (report := c.feature_effects) is None or not report.effects:
        return

    def cells(shift: Shift | None) -> list[Cell]:
        if shift is None:
            return [Cell("–")] * 2
        gap = None if shift.disparity is None else 100 * shift.disparity
        return [Cell(signed(gap, 1)), Cell(signed(shift.score))]

    columns = ["Baseline's gap", "Chosen model's gap"]
    columns += ["Baseline's score", "Chosen model's score"]
    # A baseline that is only a column cannot be shown other features.
    shown = slice(None) if c.data.baseline_column is None else slice(1, None, 2)
    blocks = [
        Block(
            each.name,
            "dropped by the chosen model" * (each.name in c.winner.masked_features),
            [[old[0], new[0], old[1], new[1]][shown]],
        )
        for each in report.effects
        for old, new in [(cells(each.baseline), cells(each.chosen))]
    ]
    note = (
        f"Each feature in turn was shuffled among {counted(report.n_rows, 'row')}, so "
        "that it tells a model nothing. The figures are what that changes, the gaps in "
        "points. A gap that falls was carried by that feature. A gap that rises means "
        "that the model uses the feature to narrow it, perhaps as a stand-in for a "
        "group."
    )
    if len(report.effects) < report.n_features:
        note += f" These are the main {len(report.effects)} of {report.n_features:,}."
    columns = ["Feature shuffled", *columns[shown]]
    yield Table("Which features carry the gap", columns, blocks, note)
