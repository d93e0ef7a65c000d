"""The search: splits, draws, their parallel stream, the checkpoint, the estimator."""

from ldasearch.search._make_search import make_search
from ldasearch.search._search import LDASearchCV

__all__ = ["LDASearchCV", "make_search"]
