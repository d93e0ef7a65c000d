"""The chosen model and the baseline on the audit set."""

from dataclasses import dataclass

from ldasearch.certificate._parts._draws import Interval


@dataclass(frozen=True)
class GroupAudit:
    """One model's decisions for one group. Rates are weighted; counts are not."""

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


@dataclass(frozen=True)
class ModelAudit:
    """One model on the audit set."""

    score: float | None
    selection_rate: float
    groups: tuple[GroupAudit, ...]
    impact_ratio: float | None
    disparity: float | None
    disparity_interval: Interval
    # With the groups that the search left out.
    disparity_all_groups: float | None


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
