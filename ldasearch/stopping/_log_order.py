"""Signs that a log of losses is not a run of i.i.d. draws in their own order.

A test can show that draws are not i.i.d. None can show that they are.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

# Together, an honest log is called sorted or drifting less than once in 100.
_SORTED_LEVEL = 0.003
_DRIFT_LEVEL = 0.006

_N_SHUFFLES = 4_999
_MAX_BLOCKS = 200


def order_warnings(losses: NDArray[np.float64]) -> tuple[str, ...]:
    """Return a warning if the log is constant, is sorted or drifts."""
    if len(losses) < 2:
        return ()
    _, codes, counts = np.unique(losses, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        return (
            f"All {len(losses):,} losses are equal, so the bound is true but empty: "
            "the procedure seems to give the same model every time. Randomise its "
            "seeds, training rows or hyperparameters, or check the column.",
        )
    steps = np.diff(losses)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if in_order and _chance_sorted(counts) <= _SORTED_LEVEL:
        return (
            "The losses are sorted, so this is a ranking or a running best, not the "
            "log of a search. The bound holds only for a complete log of independent "
            "draws: give each draw's own loss, in the order they were started.",
        )
    midranks = np.cumsum(counts) - counts / 2
    if _drift_p_value(midranks[codes] / len(losses)) <= _DRIFT_LEVEL:
        return (
            "The losses drift: early and late draws differ by more than chance "
            "allows, as when a tuner learns from earlier trials or the procedure "
            "changes. The bound holds only for independent draws of one procedure, "
            "so do not rely on it. Run a random search instead.",
        )
    return ()


def _chance_sorted(counts: NDArray[np.intp]) -> float:
    """Return the chance that values with these counts fall in order, up or down."""
    ties = sum(math.lgamma(count + 1) for count in counts[counts > 1].tolist())
    return 2 * math.exp(ties - math.lgamma(counts.sum() + 1))


def _drift_p_value(quantiles: NDArray[np.float64]) -> float:
    """Return the p-value of a permutation test for a trend in the ranks.

    All orders of i.i.d. draws are equally likely, ties or not, and so are all
    orders of equal blocks of them, which keeps the test cheap on a long log.
    """
    size = math.ceil(len(quantiles) / _MAX_BLOCKS)
    n = len(quantiles) // size
    blocks = quantiles[: n * size].reshape(n, size).mean(axis=1)
    # A tuner improves fastest at the start, after a few random trials.
    trend = np.log(np.arange(n) + 5.0)
    statistics = np.abs(blocks[_orders(n)] @ (trend - trend.mean()))
    # The margin keeps rounding from turning a tie into evidence of drift.
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))


@lru_cache(maxsize=2)
def _orders(n: int) -> NDArray[np.intp]:
    """Return the log's own order, then shuffles: seeded, so that verdicts repeat."""
    orders = np.tile(np.arange(n), (_N_SHUFFLES + 1, 1))
    orders[1:] = np.random.default_rng(0).permuted(orders[1:], axis=1)
    return orders
