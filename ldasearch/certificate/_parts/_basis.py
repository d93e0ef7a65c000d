"""What was read off the audit rows. Every figure of an audit follows from it.

It names nothing: groups and comparisons are in the order of the audit's own.
"""

from dataclasses import dataclass

from ldasearch.certificate._parts._draws import Interval
from ldasearch.disparity._estimates import Estimates, Figures
from ldasearch.disparity._evidence import Evidence
from ldasearch.disparity._score_intervals import Change

# A number of rows; with probabilities, a sum of them.
Count = int | float
_ByDecisions = tuple[tuple[Count, Count], tuple[Count, Count]]

# The outcomes and scores of fewer people than this would come close to being theirs.
MIN_CELL = 5


@dataclass(frozen=True)
class Moved:
    """People for whom the two models decide differently, by their outcomes.

    The outcomes are None where they would tell those of under `MIN_CELL` people.
    """

    n_rows: Count
    n_favourable: Count | None
    n_unfavourable: Count | None
    n_no_outcome: Count


@dataclass(frozen=True)
class Swap:
    """Those whom only the chosen model selects, and whom only the baseline does."""

    swapped_in: Moved
    swapped_out: Moved


@dataclass(frozen=True)
class ShareBasis:
    """Each group's selection rate at a cut-off that aims to select `share`."""

    share: float
    selection_rate: float
    rates: Figures


@dataclass(frozen=True)
class FunctionBasis:
    """What a user's disparity function gave."""

    disparity: float | None
    interval: Interval
    all_groups: float | None


@dataclass(frozen=True)
class ModelBasis:
    """What the counts do not tell about one model."""

    score: float | None
    n_selected: int
    # None unless the rows are weighted.
    selection_rate: float | None
    estimates: Estimates
    # For the loss, and then for each comparison; empty for a plain sample of labels.
    evidence: tuple[Evidence, ...]
    other_shares: tuple[ShareBasis, ...]
    function: FunctionBasis | None


@dataclass(frozen=True)
class Basis:
    """The counts of an audit, and whatever does not follow from them."""

    n_rows: int
    n_no_outcome: int
    # Under any attribute, and under each.
    n_unknown: int
    unknown: tuple[int, ...]
    # At [group][outcome][chosen][baseline], 1 = favourable and 2 = no outcome. Unless
    # the measure uses the outcomes, there is one entry for all of them.
    counts: tuple[tuple[_ByDecisions, ...], ...]
    chosen: ModelBasis
    baseline: ModelBasis
    # For the loss, and then for each comparison alone and jointly; empty for a plain
    # sample of labels under a built-in measure.
    reduction_intervals: tuple[Interval, ...]
    score_change: Change | None
    auc: Change | None
    ks: Change | None
    swaps: Swap
    swaps_by_group: tuple[Swap, ...]
