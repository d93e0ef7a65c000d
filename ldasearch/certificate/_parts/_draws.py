"""The draws, and the one that was chosen."""

from dataclasses import dataclass
from typing import Any, Literal

from ldasearch.disparity._evidence import Evidence

Status = Literal["accepted", "below_floor", "degenerate", "harms_group", "failed"]
StopReason = Literal[
    "bound", "max_iter", "max_time", "interrupted", "refuted", "none_accepted"
]
Interval = tuple[float, float]
# For each group compared, the rows at [true outcome][decision], 1 = favourable.
Counts = tuple[tuple[tuple[int, int], ...], ...]


@dataclass(frozen=True)
class Draw:
    """One run of the training procedure, as measured on its validation set."""

    seed: int
    family: str
    status: Status
    score: float | None
    disparity: float | None
    selection_rate: float | None
    # Whether its settings were chosen from earlier results, and not at random.
    guided: bool = False
    # With attributes, the disparity of each comparison.
    comparisons: tuple[float | None, ...] = ()

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        # The first release pickled the values alone.
        if isinstance(state, list):
            state = dict(zip(self.__dataclass_fields__, state, strict=False))
        self.__dict__.update(state)


@dataclass(frozen=True)
class Family:
    """How the random draws of one kind of model fared. Failures count apart."""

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
    # Whether it no longer decides as it did when it was scored.
    changed: bool = False


@dataclass(frozen=True)
class IncumbentAudit:
    """What the audit set shows of one incumbent, for a rule that asks."""

    index: int
    # The first is for the population rule, the second for the audited rule.
    counts: Counts = ()
    evidence: Evidence | None = None
