"""What was fixed before the first draw."""

from dataclasses import dataclass

from ldasearch.certificate._parts._draws import Interval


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
