"""The chosen model and the baseline on the audit set.

The fields that have a default are not in version 1 of the format.
"""

from dataclasses import asdict, dataclass, field

import pandas as pd

from ldasearch.certificate._parts._basis import Basis, Count, Swap
from ldasearch.certificate._parts._draws import Interval
from ldasearch.disparity._comparisons import qualified
from ldasearch.disparity._estimates import Figures
from ldasearch.disparity._score_intervals import Change
from ldasearch.disparity._standings import Bounds, as_frame


@dataclass(frozen=True)
class GroupAudit:
    """One model's decisions for one group. Rates are weighted; counts are not.

    With probabilities, a count is their sum, rounded, and a rate is weighted by them.
    """

    name: str
    n_rows: int
    n_selected: int
    selection_rate: float | None
    selection_rate_interval: Interval
    # Against the reference group, or the highest rate among the groups compared.
    impact_ratio: float | None
    # Only under a measure that uses the true outcomes.
    n_favourable: int | None
    n_favourable_selected: int | None
    true_positive_rate: float | None
    false_positive_rate: float | None
    # The rest of its row in the table; `disparity_table` says what each figure is.
    attribute: str = ""
    reference: str | None = None
    size: Count | None = None
    difference: float | None = None
    impact_ratio_interval: Bounds | None = None
    p_value: float | None = None
    people_short: float | None = None
    smd: float | None = None
    rate_linear: float | None = None
    n_unknown: int | None = None

    @property
    def group(self) -> str:
        """Its name without that of its attribute."""
        return self.name.removeprefix(qualified(self.attribute, ""))


@dataclass(frozen=True)
class ComparisonAudit:
    """One model's disparity and impact ratio in one comparison."""

    name: str
    attribute: str
    focus: bool
    disparity: float | None
    disparity_interval: Interval
    # From the linear rates: only with probabilities, and a measure of selection rates.
    disparity_linear: float | None
    impact_ratio: float | None
    impact_ratio_interval: Bounds | None
    exact: bool


@dataclass(frozen=True)
class ShareAudit:
    """The impact ratios that a model would have with its cut-off moved."""

    # The share aimed at, and the nearest that tied scores allow.
    share: float
    selection_rate: float
    # The lowest in focus, and that of each comparison.
    impact_ratio: float | None
    impact_ratios: Figures


@dataclass(frozen=True)
class ModelAudit:
    """One model on the audit set."""

    score: float | None
    selection_rate: float
    groups: tuple[GroupAudit, ...]
    # The lowest among the comparisons in focus.
    impact_ratio: float | None
    disparity: float | None
    disparity_interval: Interval
    # With the groups that the search left out.
    disparity_all_groups: float | None
    n_selected: int | None = field(default=None, kw_only=True)
    impact_ratio_interval: Bounds | None = field(default=None, kw_only=True)
    # Empty under a disparity function, and without scores, in turn.
    comparisons: tuple[ComparisonAudit, ...] = field(default=(), kw_only=True)
    other_shares: tuple[ShareAudit, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Reduction:
    """The baseline's disparity minus the chosen model's, in one comparison."""

    name: str
    value: float | None
    interval: Interval
    # Wider, so that those of all comparisons hold together.
    joint_interval: Interval


@dataclass(frozen=True)
class Audit(ModelAudit):
    """The chosen model on rows that no draw was trained or ranked on."""

    baseline: ModelAudit
    # The baseline's disparity minus the chosen model's. Its interval is approximate.
    reduction: float | None
    reduction_interval: Interval
    n_rows: int
    n_unknown: int
    # Each interval misses with at most this chance; roughly so unless `exact`.
    alpha: float
    exact: bool
    looks: int
    reductions: tuple[Reduction, ...] = ()
    # On the rows that have an outcome: the search's score, and those of the ranking.
    score_change: Change | None = None
    auc: Change | None = None
    ks: Change | None = None
    n_no_outcome: int = 0
    swaps: Swap | None = None
    swaps_by_group: tuple[Swap, ...] = ()
    basis: Basis | None = field(default=None, repr=False)

    def table(self) -> pd.DataFrame:
        """Return each group's selection rate against its reference's, for both models.

        Returns
        -------
        table : DataFrame
            The columns of `disparity_table`, at the level `alpha`, after a column
            ``model`` that is ``"chosen"`` or ``"baseline"``. With no reference, a
            group is compared with the highest rate among those that were not left out.
        """
        groups = (*self.groups, *self.baseline.groups)
        table = as_frame([asdict(group) for group in groups])
        models = ["chosen"] * len(self.groups) + ["baseline"] * len(
            self.baseline.groups
        )
        table.insert(0, "model", models)
        return table
