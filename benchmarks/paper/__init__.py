"""The experiments of Hays, Laufer, Barocas and Raghavan, and our rules run on them.

Run ``python -m benchmarks.paper --help``. docs/paper.md has the method and results.
"""

from benchmarks.paper._figures import (
    bound_figure,
    selection_effect_figure,
    tradeoff_figure,
)
from benchmarks.paper._tables import (
    cost_table,
    error_table,
    gain_table,
    miscoverage_table,
    models_table,
    paired_table,
    pool_size_table,
    stopping_table,
    wrong_stops_table,
)
from benchmarks.paper._trials import CACHE, run_trials

__all__ = [
    "CACHE",
    "bound_figure",
    "cost_table",
    "error_table",
    "gain_table",
    "miscoverage_table",
    "models_table",
    "paired_table",
    "pool_size_table",
    "run_trials",
    "selection_effect_figure",
    "stopping_table",
    "tradeoff_figure",
    "wrong_stops_table",
]
