"""Plots of a certificate. `Certificate.to_html` puts all three on one page."""

from ldasearch.report._bound import BoundDisplay
from ldasearch.report._selection_rate import SelectionRateDisplay
from ldasearch.report._tradeoff import TradeoffDisplay

__all__ = ["BoundDisplay", "SelectionRateDisplay", "TradeoffDisplay"]
