"""A table as the page shows it. Everything in it is plain text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Cell(NamedTuple):
    """A figure, with a fainter one after it."""

    text: str
    aside: str = ""


class Block(NamedTuple):
    """Rows that share a name, and stay together on paper."""

    name: str
    aside: str
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Table:
    """The first of `columns` is over the names."""

    title: str
    columns: Sequence[str]
    blocks: Sequence[Block]
    note: str = ""


def ranged(
    write: Callable[[float | None], str],
    value: float | None,
    ends: tuple[float, float | None] | None,
) -> Cell:
    """Return a figure with its range, if it has one."""
    if value is None or ends is None:
        return Cell(write(value))
    low, high = ends
    rest = "or more" if high is None else f"to {write(high)}"
    return Cell(write(value), f"({write(low)} {rest})")


def by_model(baseline: Sequence[Cell], chosen: Sequence[Cell]) -> list[list[Cell]]:
    """Return a row for each model, under a column that names it."""
    return [[Cell("Baseline"), *baseline], [Cell("Chosen"), *chosen]]
