"""Data to try the package on."""

from ldasearch.datasets._adult import load_adult

__all__ = ["load_adult"]
