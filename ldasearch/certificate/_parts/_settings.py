"""The options of a search that its other figures follow from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import msgspec

from ldasearch._storing import MAX_COUNT

# JSON has no infinity, and `float` reads either form.
Number = float | Literal["inf", "-inf"]


@dataclass(frozen=True)
class Settings:
    """As in `LDASearchCV`. Those with a default came with format version 2."""

    selection_rate: float | Literal["baseline"] | None
    rate_tolerance: Number | None
    tolerance: Number
    min_score: Number | None
    audit_size: float
    validation_size: float
    subsample: float
    max_iter: int
    max_time: Number | None
    harm_tolerance: Number | Literal["auto"] | None = "auto"
    missing_outcome: Literal["raise", "measure"] = "raise"
    n_guided: int = 0

    @classmethod
    def of_text(cls, settings: Mapping[str, str]) -> Self:
        """Read the settings as a `Procedure` shows them."""
        names = [field.name for field in fields(cls) if field.name in settings]
        try:
            return msgspec.convert(
                {name: _read(name, settings[name]) for name in names}, cls
            )
        except msgspec.ValidationError as error:
            raise ValueError(f"the settings cannot be read: {error}") from None


def _read(name: str, text: str) -> Any:
    if text == "None":
        return None
    if name in ("max_iter", "n_guided") and text.isdecimal():
        # A budget that no search can reach is as good as any larger one.
        return min(int(text), MAX_COUNT)
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text.strip("'")
