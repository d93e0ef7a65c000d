"""The search: splits, draws, their parallel stream, the checkpoint, the estimator."""

from ldasearch.search._search import LDASearchCV

__all__ = ["LDASearchCV"]
