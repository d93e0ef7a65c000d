"""The draws, and the one that was chosen."""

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
class IncumbentAudit:
    """The audit counts behind the population rule's bound for one incumbent."""

    index: int
    counts: Counts
