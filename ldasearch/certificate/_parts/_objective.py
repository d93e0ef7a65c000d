"""What a search minimised."""

from dataclasses import dataclass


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
