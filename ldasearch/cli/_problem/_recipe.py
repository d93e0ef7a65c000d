"""The options of a search, as its certificate stores them for ``verify --data``.

A recipe may come from anyone. It holds text, numbers and fixed choices, and nothing
in it is imported or evaluated. It holds no path and no row.
"""

from dataclasses import dataclass
from typing import Literal, Self

from ldasearch._storing import Format
from ldasearch.cli._choices import Disparity, Model, Rule, Scoring
from ldasearch.cli._wording import InputError

# Also stands for the models of `_procedure` and for how tables are cleaned: a change
# to what either yields needs a new version, with the old one kept working.
FORMAT = Format("The certificate's recipe", 1, error=InputError)

Kind = Literal["number", "category"]


@dataclass(frozen=True)
class Rows:
    """Which rows are used, and the outcome and group of each, as the user typed it."""

    target: str
    positive: str | None
    sensitive: tuple[str, ...]
    group: tuple[str, ...]
    where: tuple[str, ...]
    missing: tuple[str, ...]
    not_missing: tuple[str, ...]


@dataclass(frozen=True)
class Settings:
    """What cannot change once a search has begun; γ and the budgets can."""

    model: Model
    blind: bool
    disparity: Disparity
    reference: str | None
    scoring: Scoring
    tolerance: float
    min_score: float | None
    selection_rate: float | None
    audit_size: float
    min_group_size: int
    rule: Rule
    delta: float


@dataclass(frozen=True)
class Recipe:
    rows: Rows
    # The key and the kind of each column used.
    features: dict[str, Kind]
    settings: Settings
    # Unlike the certificate's own hash, this one covers what the codes stand for.
    digest: str

    def to_json(self) -> str:
        return FORMAT.write(self)

    @classmethod
    def from_json(cls, text: str) -> Self:
        recipe = FORMAT.read(text, cls)
        if not (recipe.features and recipe.rows.sensitive):
            raise InputError("The certificate's recipe is damaged: it names no column.")
        return recipe
