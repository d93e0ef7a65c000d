"""The parts of a certificate.

Their fields are the stored format. A figure that is undefined is None, never 0.
"""

from dataclasses import dataclass
from typing import Literal

Status = Literal["accepted", "below_floor", "degenerate", "failed"]
StopReason = Literal["bound", "max_iter", "max_time", "interrupted", "refuted"]
Interval = tuple[float, float]
# For each group compared, the rows at [true outcome][decision], 1 = favourable.
Counts = tuple[tuple[tuple[int, int], tuple[int, int]], ...]


@dataclass(frozen=True, slots=True)
class Draw:
    """One run of the training procedure, as measured on its validation set."""

    seed: int
    family: str
    status: Status
    score: float | None
    disparity: float | None
    selection_rate: float | None


@dataclass(frozen=True)
class Family:
    """How the draws of one kind of model fared; `n_rejected` leaves out failures."""

    name: str
    n_accepted: int
    n_rejected: int
    n_failed: int


@dataclass(frozen=True)
class Winner:
    """The chosen model, as measured on its validation set."""

    index: int
    params: dict[str, str]
    # Of the measured disparity, and the group whose noise dominates it, if one does.
    standard_error: float | None
    noisy_group: str | None
    cutoff: float | None
    masked_features: tuple[str, ...]
    decides_by_lot: bool
    depends_on_batch: bool
    # The type of the error that it raised on the audit set. Its text may quote a row.
    audit_error: str | None = None


@dataclass(frozen=True)
class Objective:
    """What the search minimised."""

    # A built-in measure, or "custom" for the function that `function` names.
    measure: str
    function: str | None
    pos_label: str
    groups: tuple[str, ...]
    reference_group: str | None
    left_out: tuple[str, ...]
    min_group_size: int


@dataclass(frozen=True)
class Criteria:
    """What a draw had to meet, fixed before the first, and where that came from."""

    scoring: str
    floor: float | None
    band: Interval | None
    # The share that each draw's cut-off aimed to select, if draws had one.
    selection_rate: float | None
    baseline_score: float
    baseline_disparity: float | None
    baseline_selection_rate: float
    constant_clears_floor: bool


@dataclass(frozen=True)
class Procedure:
    """How draws were made."""

    estimator: str
    param_distributions: str | None
    baseline: str
    varied: tuple[str, ...]
    settings: dict[str, str]
    trained_on_groups: bool
    # Columns of X that have the name or the contents of a sensitive feature.
    protected_features: tuple[str, ...]


@dataclass(frozen=True)
class Data:
    """The size and the SHA-256 of the data."""

    hash: str
    n_rows: int
    n_training: int
    n_validation: int
    n_unknown: int
    sensitive_features: tuple[str, ...]
    weighted: bool
    clustered: bool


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


@dataclass(frozen=True)
class IncumbentAudit:
    """The audit counts behind the population rule's bound for one incumbent."""

    index: int
    counts: Counts
