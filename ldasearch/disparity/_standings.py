"""How each group stands against its reference: the rows of the standard table."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ldasearch.disparity._cohort import divide, selection_rates
from ldasearch.disparity._comparisons import qualified
from ldasearch.disparity._estimates import Estimates, defined
from ldasearch.disparity._evidence import Evidence
from ldasearch.disparity._intervals import p_value, ratio_interval

# The limits of a ratio. The upper one is None if there is none.
Bounds = tuple[float, float | None]

_TEXT = ("attribute", "group", "reference")


@dataclass(frozen=True)
class Layout:
    """One attribute's part of a table.

    Attributes
    ----------
    attribute : str
        Its name.
    names : dict
        The name of each of its groups, by code.
    reference : int or None
        The code of the reference group. With None, it is whichever of `eligible` has
        the highest rate.
    eligible : tuple of int
        The codes of the groups that are large enough to be that.
    n_unknown : int
        The rows whose group is unknown.
    """

    attribute: str
    names: dict[int, str]
    reference: int | None
    eligible: tuple[int, ...]
    n_unknown: int


@dataclass(frozen=True)
class Standing:
    """One group against its reference. A figure that is undefined is None."""

    name: str
    attribute: str
    reference: str | None
    size: float
    selection_rate: float | None
    difference: float | None
    impact_ratio: float | None
    impact_ratio_interval: Bounds | None
    p_value: float | None
    people_short: float | None
    smd: float | None
    rate_linear: float | None
    n_unknown: int


def standings(
    layouts: Iterable[Layout], counts: NDArray[Any], estimates: Estimates, alpha: float
) -> Iterator[Standing]:
    """Yield each group's standing, from a `Cohort.count` and what it cannot tell."""
    sizes, evidence = counts.sum(axis=(1, 2)), estimates.evidence_or(counts)
    rates = selection_rates(estimates.tally_or(counts))
    scores, linear = (
        np.array(each or np.full(len(rates), np.nan), dtype=float)
        for each in (estimates.standard_scores, estimates.linear_rates)
    )
    for layout in layouts:
        top, n_tests = _reference(layout, rates)
        for code, name in layout.names.items():
            against = np.nan if top is None else rates[top]
            interval, p = _test(evidence, code, top, alpha, n_tests)
            ratio = defined(divide(rates[code], against))
            yield Standing(
                name=qualified(layout.attribute, name),
                attribute=layout.attribute,
                reference=None if top is None else layout.names[top],
                size=sizes[code].item(),
                selection_rate=defined(rates[code]),
                difference=defined(rates[code] - against),
                impact_ratio=ratio,
                impact_ratio_interval=None if ratio is None else interval,
                p_value=p,
                people_short=defined(sizes[code] * (against - rates[code])),
                smd=None if top is None else defined(scores[code] - scores[top]),
                rate_linear=defined(linear[code]),
                n_unknown=layout.n_unknown,
            )


def as_bounds(interval: tuple[float, float]) -> Bounds:
    """Return the interval of a ratio as it is recorded."""
    return interval[0], defined(interval[1])


def as_frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Lay out standings, each given by its fields, with NaN for what is undefined."""
    table = pd.DataFrame([_cells(row) for row in rows])
    figures = [name for name in table if name not in (*_TEXT, "n", "n_unknown")]
    table = table.astype(dict.fromkeys(figures, float))
    # Only probabilities give fractional sizes, and their linear rates may be undefined.
    is_estimated = table.n.dtype.kind == "f" or table.rate_linear.notna().any()
    return table.drop(columns=[] if is_estimated else "rate_linear")


def _cells(row: Mapping[str, Any]) -> dict[str, Any]:
    low, high = row["impact_ratio_interval"] or (math.nan, math.nan)
    return {
        "attribute": row["attribute"],
        "group": row["name"].removeprefix(qualified(row["attribute"], "")),
        "reference": row["reference"],
        "n": row["size"],
        "rate": row["selection_rate"],
        "difference": row["difference"],
        "impact_ratio": row["impact_ratio"],
        "impact_ratio_low": low,
        "impact_ratio_high": math.inf if high is None else high,
        "p_value": row["p_value"],
        "people_short": row["people_short"],
        "smd": row["smd"],
        "rate_linear": row["rate_linear"],
        "n_unknown": row["n_unknown"],
    }


def _reference(layout: Layout, rates: NDArray[np.float64]) -> tuple[int | None, int]:
    """Return the reference group, and among how many tests the level is shared."""
    if layout.reference is not None:
        return layout.reference, 1
    present = [code for code in layout.names if not np.isnan(rates[code])]
    eligible = [code for code in present if code in layout.eligible]
    if not eligible:
        return None, 1
    # The data picks the highest, so any pair that has an eligible group might have
    # been shown. Without this, equal groups would mostly seem to differ.
    n_pairs = math.comb(len(present), 2) - math.comb(len(present) - len(eligible), 2)
    return max(eligible, key=lambda code: rates[code]), max(1, n_pairs)


def _test(
    evidence: Evidence, code: int, top: int | None, alpha: float, n_tests: int
) -> tuple[Bounds | None, float | None]:
    if code == top:
        return (1.0, 1.0), None
    if top is None or math.isnan(p := p_value(evidence, code, top)):
        return None, None
    interval = ratio_interval(evidence, code, top, alpha / n_tests)
    return as_bounds(interval), min(1.0, n_tests * p)
