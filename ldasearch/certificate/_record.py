"""The fields of a certificate, which its wording and its check both read."""

from dataclasses import dataclass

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


@dataclass(frozen=True, repr=False, kw_only=True)
class Record:
    """The stored format; `Certificate` says what each field means."""

    certified: bool
    bound: float
    gamma: float
    delta: float
    rule: str
    stop_reason: StopReason
    n_accepted: int
    n_rejected: int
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
    data: Data
    winner: Winner
    families: tuple[Family, ...]
    versions: dict[str, tuple[str, ...]]
    recipe: str | None = None
    incumbents: tuple[IncumbentAudit, ...]
    draws: tuple[Draw, ...]
