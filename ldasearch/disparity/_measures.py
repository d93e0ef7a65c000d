"""The measures of disparity.

Each built-in measure is the largest of a set of contrasts between two groups' rates,
or 0 if none is positive. Values and intervals both follow from that one form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.disparity._cohort import Cohort, divide

_EVERYONE, _DESERVING, _UNDESERVING = (0, 1), (1,), (0,)


@dataclass(frozen=True)
class _Kind:
    # For each rate that is compared, the true outcomes of the rows that it is among.
    among: tuple[tuple[int, ...], ...]
    # Whether it takes the favourable label to define the measure.
    directed: bool = False
    # Whether only groups below the reference count, so that values pile up at 0.
    clipped: bool = False
    relative: bool = False


MEASURES = {
    "gap": _Kind((_EVERYONE,)),
    "shortfall": _Kind((_EVERYONE,), directed=True, clipped=True),
    "relative_gap": _Kind((_EVERYONE,), directed=True, clipped=True, relative=True),
    "equal_opportunity": _Kind((_DESERVING,), directed=True),
    "equalized_odds": _Kind((_DESERVING, _UNDESERVING)),
}


@dataclass(frozen=True)
class Measure:
    """A built-in measure over some of the groups.

    Attributes
    ----------
    name : str
        A key of `MEASURES`.
    groups : tuple of int
        The codes of the groups that are compared.
    reference : int or None
        The code of the reference group, which is one of `groups`.
    """

    name: str
    groups: tuple[int, ...]
    reference: int | None = None

    def __call__(self, cohort: Cohort, decisions: NDArray[np.bool_]) -> float:
        """Return the disparity of some decisions; NaN if a rate is undefined."""
        return self.of_tally(cohort.tally(decisions))

    @property
    def kind(self) -> _Kind:
        return MEASURES[self.name]

    @property
    def uses_truth(self) -> bool:
        """Whether the true outcomes matter, and not only the decisions."""
        return self.kind.among != (_EVERYONE,)

    @cached_property
    def pairs(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The positions of the higher and of the lower rate in each contrast."""
        size = len(self.groups)
        compared = ~np.eye(size, dtype=bool)
        if self.reference is not None:
            is_reference = np.equal(self.groups, self.reference)
            compared &= is_reference[:, None] | (is_reference & (not self.kind.clipped))
        high, low = np.nonzero(compared)
        offsets = size * np.arange(len(self.kind.among))[:, None]
        return (high + offsets).ravel(), (low + offsets).ravel()

    def fractions(self, tally: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the numerator and denominator of every rate that is compared."""
        used = tally[list(self.groups)]
        cells = np.concatenate(
            [used[:, list(outcomes)].sum(axis=1) for outcomes in self.kind.among]
        )
        return cells[:, 1], cells.sum(axis=1)

    def contrasts(
        self, high: NDArray[np.float64], low: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return every contrast, with its two rates read from `high` and `low`."""
        high, low = high[self.pairs[0]], low[self.pairs[1]]
        return 1 - divide(low, high) if self.kind.relative else high - low

    def of_tally(self, tally: NDArray[Any]) -> float:
        """Return the disparity of a `Cohort.tally`; NaN if a rate is undefined."""
        rates = divide(*self.fractions(tally))
        contrasts = self.contrasts(rates, rates)
        if np.isnan(rates).any() or np.isnan(contrasts).all():
            return np.nan
        return float(max(0.0, np.nanmax(contrasts)))


@dataclass(frozen=True)
class CustomMeasure:
    """A user's function, applied to the rows of some of the groups."""

    function: Callable[..., float]
    groups: tuple[int, ...]
    reference: int | None = None

    def __call__(self, cohort: Cohort, decisions: NDArray[np.bool_]) -> float:
        """Return the disparity of some decisions; NaN if a group has no rows."""
        if np.isnan(cohort.selection_rates(decisions)[list(self.groups)]).any():
            return np.nan
        rows = np.isin(cohort.groups.codes, self.groups)
        used = cohort.take(rows)
        weights = {} if used.weights is None else {"sample_weight": used.weights}
        value = self.function(
            used.truth.astype(int),
            decisions[rows].astype(int),
            sensitive_features=used.groups.values(),
            **weights,
        )
        return float(value)


def check_disparity(disparity: Any, *, has_reference: bool) -> None:
    """Refuse a `disparity` that cannot be minimised."""
    if callable(disparity):
        if _rewards_parity(disparity):
            raise ValueError(
                "The disparity function gives 1 when groups are treated alike, like "
                "Fairlearn's *_ratio metrics, so minimising it would find the most "
                "discriminatory model. Use a *_difference metric, 1 minus the ratio, "
                "or disparity='relative_gap'."
            )
    elif not (isinstance(disparity, str) and disparity in MEASURES):
        raise ValueError(
            f"disparity must be one of {list(MEASURES)} or a function, "
            f"got {disparity!r}."
        )
    elif disparity == "shortfall" and not has_reference:
        raise ValueError(
            "disparity='shortfall' is measured from a reference group: set "
            "reference_group, or use disparity='gap'."
        )


def _rewards_parity(function: Callable[..., float]) -> bool:
    # Tried out, since a partial or a lambda would hide the name of a ratio.
    truth = np.tile([0, 0, 0, 0, 1, 1, 1, 1], 2)
    groups = np.repeat([0, 1], 8)
    even = np.tile([0, 0, 0, 1, 0, 1, 1, 1], 2)
    try:
        alike, unlike = (
            float(function(truth, decisions, sensitive_features=groups))
            for decisions in (even, even * groups)
        )
    except Exception:
        # It expects the real groups; a true fault shows when the baseline is scored.
        return False
    return bool(np.isclose(alike, 1)) and unlike < alike


def rows_behind_rates(disparity: Any, cohort: Cohort) -> NDArray[np.int64]:
    """Return, for each group, the fewest rows that one of its rates rests on."""
    among = (_EVERYONE,) if callable(disparity) else MEASURES[disparity].among
    by_truth = cohort.count(cohort.truth).sum(axis=2)
    return np.min([by_truth[:, list(outcomes)].sum(axis=1) for outcomes in among], 0)


def impact_ratio(
    rates: NDArray[np.float64], groups: tuple[int, ...], reference: int | None
) -> float:
    """Return the lowest selection rate over the highest, or over the reference's."""
    lowest = np.min([rates[group] for group in groups if group != reference])
    top = rates[list(groups)].max() if reference is None else rates[reference]
    return float(divide(lowest, top))
