"""The fields of a certificate, which its wording and its check both read."""

from dataclasses import dataclass, field
from typing import Literal

from ldasearch.certificate._parts import (
    Audit,
    Criteria,
    Data,
    Draw,
    Family,
    IncumbentAudit,
    Objective,
    Procedure,
    StopReason,
    Winner,
)
from ldasearch.certificate._parts._context import Context
from ldasearch.certificate._parts._features import FeatureReport
from ldasearch.certificate._parts._settings import Settings

Finding = Literal["found", "none_found", "inconclusive"]


@dataclass(frozen=True, repr=False, kw_only=True)
class Record:
    """The stored format; `Certificate` says what each field means."""

    format_version: int = 1
    finding: Finding = "inconclusive"
    certified: bool
    bound: float
    gamma: float
    delta: float
    rule: str
    stop_reason: StopReason
    n_accepted: int
    n_rejected: int
    n_guided: int = 0
    disparity: float
    audit: Audit | None
    assumptions: tuple[str, ...]
    rule_options: dict[str, str | float]
    initial_gamma: float
    earlier_stops: tuple[int, ...]
    identical_decisions: bool
    seed: int
    objective: Objective
    criteria: Criteria
    procedure: Procedure
    settings: Settings | None = None
    data: Data
    context: Context = field(default_factory=Context)
    winner: Winner
    feature_effects: FeatureReport | None = None
    families: tuple[Family, ...]
    versions: dict[str, tuple[str, ...]]
    recipe: str | None = None
    incumbents: tuple[IncumbentAudit, ...]
    draws: tuple[Draw, ...]
    decisions: tuple[int | None, ...] = ()
