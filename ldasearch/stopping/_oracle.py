"""What someone who knew the distribution of the loss would do. For simulations."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldasearch.stopping._ranges import check_gamma, check_losses


def expected_gain(
    u: ArrayLike, pool: ArrayLike, weights: ArrayLike | None = None
) -> NDArray[np.float64]:
    """Return g(u) = E[(u − q)+] for q drawn from a finite pool of losses.

    Parameters
    ----------
    u : float or array-like
        Incumbent losses. The result has the same shape.
    pool : array-like of shape (n,)
        The losses that a draw can have.
    weights : array-like of shape (n,), default=None
        Their probabilities, up to a factor; equal if None.

    Examples
    --------
    >>> expected_gain([0.0, 0.25, 1.0], pool=[0.0, 0.5])
    array([0.   , 0.125, 0.75 ])
    """
    losses, cdf, gains = _knots(pool, weights)
    u = np.maximum(np.asarray(u, dtype=float), losses[0])
    knot = np.searchsorted(losses, u, side="right") - 1
    return gains[knot] + cdf[knot] * (u - losses[knot])


def oracle_threshold(
    pool: ArrayLike, gamma: float, weights: ArrayLike | None = None
) -> float:
    """Return the largest u in [0, 1] with g(u) ≤ γ: the oracle stops at or below it.

    Examples
    --------
    >>> oracle_threshold([0.0, 0.5], gamma=0.125)
    0.25
    """
    gamma = check_gamma(gamma)
    losses, cdf, gains = _knots(pool, weights)
    knot = np.searchsorted(gains, gamma, side="right") - 1
    return min(1.0, float(losses[knot] + (gamma - gains[knot]) / cdf[knot]))


def _knots(
    pool: ArrayLike, weights: ArrayLike | None
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the sorted losses, and the distribution function and g at each.

    g is the integral of the distribution function, so it is linear between them.
    """
    losses = check_losses(pool)
    mass = np.ones_like(losses) if weights is None else np.asarray(weights, float)
    if mass.shape != losses.shape or not (mass.min() >= 0 and 0 < mass.sum() < np.inf):
        raise ValueError(
            f"weights must be {len(losses)} finite numbers, one for each loss in the "
            "pool, none negative and not all 0."
        )
    order = np.argsort(losses)
    losses, cdf = losses[order], np.cumsum(mass[order]) / mass.sum()
    gains = np.concatenate([[0.0], np.cumsum(cdf[:-1] * np.diff(losses))])
    return losses, cdf, gains
