"""Estimators that widen a search, and the wrappers that a search puts on a model."""

from ldasearch.models._mask import RandomFeatureMask
from ldasearch.models._penalty import GapPenalizedClassifier

__all__ = ["GapPenalizedClassifier", "RandomFeatureMask"]
