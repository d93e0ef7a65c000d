"""What a search must remember in order to go on later."""

from dataclasses import dataclass
from typing import Any

from ldasearch._storing import Format
from ldasearch.certificate._parts import Counts, Criteria, Draw

FORMAT = Format("The history", version=1, tag="ldasearch-history")


@dataclass(frozen=True, slots=True)
class Outcome:
    """What is kept of a draw. Its fields are part of the stored history."""

    draw: Draw
    group_rates: tuple[float | None, ...]
    # A checksum of its decisions on the validation set.
    decisions: int | None
    fit_time: float
    score_time: float
    # Under the population rule, for a draw that became the incumbent.
    audit_counts: Counts | None = None


@dataclass
class History:
    """The state of a search, without its models. Its fields are the stored format."""

    identity: dict[str, str]
    seed: int
    initial_gamma: float
    criteria: Criteria
    # A checksum, by which the baseline is known again.
    baseline_decisions: int
    versions: dict[str, tuple[str, ...]]
    # The number of draws each time that the search ended and was audited.
    stops: list[int]
    outcomes: list[Outcome]

    @property
    def draws(self) -> tuple[Draw, ...]:
        return tuple(outcome.draw for outcome in self.outcomes)

    def to_json(self) -> str:
        """Return the history as versioned JSON."""
        return FORMAT.write(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> "History":
        """Read what `to_json` wrote, or raise a ValueError that says why not."""
        return FORMAT.read(text, cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def differences(self, identity: dict[str, str], seed: int | None) -> list[str]:
        """Name what a call would change about this search."""
        changed = [
            key for key, old in self.identity.items() if identity.get(key) != old
        ]
        return changed + (["random_state"] if seed not in (None, self.seed) else [])
