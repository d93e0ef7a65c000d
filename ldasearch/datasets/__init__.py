"""Data to try the package on."""

from ldasearch.datasets._adult import load_adult
from ldasearch.datasets._loans import make_loans

__all__ = ["load_adult", "make_loans"]
