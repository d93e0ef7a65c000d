"""Which features carry the gap."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shift:
    """A model's figures with one feature shuffled among the rows, less those without.

    So a negative `disparity` means that the feature carries some of the gap, and a
    positive one that the model uses it to narrow the gap.
    """

    disparity: float | None
    score: float | None


@dataclass(frozen=True)
class FeatureEffect:
    """What each model makes of one feature.

    A shift is None if the baseline is only a column of scores, or if the model failed
    on the shuffled rows.
    """

    name: str
    baseline: Shift | None
    chosen: Shift | None


@dataclass(frozen=True)
class FeatureReport:
    """The main features, beginning with those that carry most of the baseline's gap.

    Those that the chosen model does without are in `Winner.masked_features`.
    """

    # The held-out rows that were shuffled, and all the features that there are.
    n_rows: int
    n_features: int
    effects: tuple[FeatureEffect, ...]
