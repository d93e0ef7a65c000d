"""What was fixed before the first draw."""

from dataclasses import dataclass
from typing import Literal

from ldasearch.certificate._parts._draws import Interval


@dataclass(frozen=True)
class Limit:
    """The most disparity that a draw may have in one comparison, and its origin."""

    name: str
    baseline: float | None
    standard_error: float | None
    limit: float | None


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
    guard: tuple[Limit, ...] = ()
    # The noise expected in the audit, from which the audited rule sets its margins.
    expected_error: float | None = None

    @property
    def limits(self) -> tuple[float | None, ...]:
        """The guard's limit for each comparison; none if there is no guard."""
        return tuple(each.limit for each in self.guard)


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
    n_features: int | None = None
    n_no_outcome: int = 0
    # What stood for the baseline, if it was not a model that could be run.
    baseline_column: Literal["scores", "decisions"] | None = None
