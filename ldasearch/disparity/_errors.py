"""Standard errors of measured disparities."""

import numpy as np
from numpy.typing import NDArray

from ldasearch.disparity._bootstrap import resample_rows, spread
from ldasearch.disparity._cohort import Cohort, divide
from ldasearch.disparity._influence import Design, Floats, Linearised, Rates, is_two_way
from ldasearch.disparity._measures import CustomMeasure, Measure


def standard_error(
    measure: Measure | CustomMeasure,
    cohort: Cohort,
    decisions: NDArray[np.bool_],
    seed: int,
) -> tuple[float, int | None]:
    """Return a disparity's standard error, and the group behind most of it, if any."""
    if isinstance(measure, CustomMeasure):
        return float(spread(resample_rows(measure, cohort, [decisions], seed))[0]), None
    rates = Rates(Design(measure.members(cohort), cohort), decisions)
    contrasts = Linearised.of(measure, rates.values)
    if np.isnan(contrasts.values).all():
        return np.nan, None
    largest = contrasts.take([np.nanargmax(contrasts.values)])
    covariance, positions = padded_covariance(rates), largest.positions[0]
    parts = largest.slopes[0] ** 2 * covariance.diagonal()[positions]
    dominant = measure.groups[positions[parts.argmax()] % len(measure.groups)]
    error = float(np.sqrt(largest.variance(covariance)[0]))
    return error, dominant if parts.max() > 2 / 3 * parts.sum() else None


def comparison_errors(
    measure: Measure, cohort: Cohort, decisions: NDArray[np.bool_]
) -> Floats:
    """Return the standard error of each comparison's largest contrast, unclipped."""
    return np.array(
        [
            standard_error(measure.only(position), cohort, decisions, seed=0)[0]
            for position in range(len(measure.comparisons))
        ]
    )


def expected_error(
    measure: Measure, validation: Cohort, decisions: NDArray[np.bool_], audit: Cohort
) -> float:
    """Return the largest standard error that a contrast would have on the audit set.

    The rates are those of `decisions` on the validation set. Of the audit set only the
    sizes are used, so this may be fixed before any model has seen it.
    """
    rates = Rates(Design(measure.members(validation), validation), decisions)
    sizes = Design(measure.members(audit), audit).n_units
    scale = np.sqrt(rates.design.n_units / np.maximum(sizes, 1))
    covariance = padded_covariance(rates) * np.outer(scale, scale)
    contrasts = Linearised.of(measure, rates.values)
    # The higher of two rates over the lower is noisy, and is never the loss.
    is_reverse = is_two_way(measure) & (contrasts.values < 0)
    kept = contrasts.take(~(is_reverse | np.isnan(contrasts.values)))
    errors = np.sqrt(kept.variance(covariance))
    return float(min(1.0, errors.max())) if len(errors) else 1.0


def padded_covariance(rates: Rates) -> Floats:
    """Return the covariance of some rates, with one dissenting unit imagined in each.

    Otherwise a small group in which all decisions are alike would seem known exactly.
    """
    imagined = np.nan_to_num(divide(1, rates.design.n_present**2))
    return rates.covariance(rates) + np.diag(imagined)
