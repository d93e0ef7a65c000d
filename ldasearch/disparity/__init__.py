"""Groups, their rates, the measures of disparity and their intervals. Internal."""

from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._groups import Groups, as_name, encode_groups
from ldasearch.disparity._intervals import (
    Comparison,
    compare,
    exact_interval,
    exact_range,
    selection_rate_intervals,
    standard_error,
)
from ldasearch.disparity._measures import (
    MEASURES,
    CustomMeasure,
    Measure,
    check_disparity,
    impact_ratio,
    rows_behind_rates,
)

__all__ = [
    "MEASURES",
    "Cohort",
    "Comparison",
    "CustomMeasure",
    "Groups",
    "Measure",
    "as_name",
    "check_disparity",
    "compare",
    "divide",
    "encode_groups",
    "exact_interval",
    "exact_range",
    "impact_ratio",
    "rows_behind_rates",
    "selection_rate_intervals",
    "standard_error",
]
