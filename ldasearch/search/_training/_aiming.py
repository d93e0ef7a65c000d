"""Tell the penalties in a model what its search measures."""

from typing import Any

from ldasearch.models._penalty import GapPenalizedClassifier
from ldasearch.search._training._seeding import parts


def aim_penalties(model: Any, disparity: str, pos_label: Any) -> None:
    """Set the measure and the favourable label of each penalty that was given none."""
    for part, _ in parts(model):
        if isinstance(part, GapPenalizedClassifier):
            if part.disparity is None:
                part.disparity = disparity
            if part.pos_label is None:
                part.pos_label = pos_label
