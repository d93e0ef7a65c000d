"""Turn a price on the gap into a weight for each training row.

To minimise ``error + penalty * gap``, charge each selection in a group a price p, so
that a mistake costs 1 - p on a positive row and 1 + p on a negative one (Agarwal et
al., "A Reductions Approach to Fair Classification"). A small group's price soon passes
1, where that reverses its labels, and the gap jumps from too wide to reversed within
a sliver of the range that a search draws from. Charging tanh(p) gives the same costs
at low prices, and levels off instead.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit

MAX_FACTOR = 5.0

# At this many rows, half of a group's distance from the overall rate is put down to
# chance.
_HALF_TRUSTED = 30
# tanh is 1 to double precision well before this, and no cost underflows to 0.
_MAX_PRICE = 20.0


def reweight(
    positive: NDArray[np.bool_],
    codes: NDArray[np.intp],
    weight: NDArray[np.float64],
    penalty: float,
) -> NDArray[np.float64]:
    """Return `weight` times each row's cost of a mistake.

    Swapping the two classes changes the sign of every price and so none of the
    weights: it does not matter which of them is `positive`.
    """
    # The last entry serves the code -1: a row of unknown group has no price.
    price = np.append(penalty * _unit_prices(positive, codes, weight), 0.0)
    price = np.clip(price, -_MAX_PRICE, _MAX_PRICE)

    result = np.empty_like(weight)
    for rows, sign in ((positive, -1), (~positive, 1)):
        cost = 2 * expit(2 * sign * price)  # 1 + sign * tanh(price)
        mass = np.bincount(codes[rows] % len(price), weight[rows], len(price))
        result[rows] = weight[rows] * _keep_total(cost, mass)[codes[rows]]
    return result


def _unit_prices(
    positive: NDArray[np.bool_], codes: NDArray[np.intp], weight: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return each group's price at a penalty of 1.

    The gap that is priced is a mean of the selection rates of the groups whose labels
    are positive more often than overall, less a mean over the others. With two groups
    it is the difference of their rates.
    """
    n_groups = codes.max() + 1
    counted = (codes >= 0) & (weight > 0)
    size = np.bincount(codes[counted], minlength=n_groups)
    if np.count_nonzero(size) < 2:
        raise ValueError(
            "A penalty needs at least two groups in sensitive_features, not counting "
            f"rows of unknown group or zero weight; found {np.count_nonzero(size)}. "
            "Check sensitive_features, or set penalty=0."
        )
    share = np.bincount(codes[counted], weight[counted], n_groups) / weight.sum()
    hits = np.bincount(codes[counted], (weight * positive)[counted], n_groups)
    overall = hits.sum() / weight[counted].sum()
    present = size > 0
    excess = np.zeros(n_groups)
    excess[present] = hits[present] / weight.sum() / share[present] - overall

    # In proportion to its share, a small group at the edge of the gap would hardly
    # count; regardless of its share, it would take the effort that the model could
    # spend to better effect on the large ones. The square root lies between.
    pull = excess * np.sqrt(share) * size / (size + _HALF_TRUSTED)
    price = np.zeros(n_groups)
    for side in (excess > 1e-12, excess < -1e-12):
        price[side] = pull[side] / np.abs(pull[side]).sum() / share[side]
    return price


def _keep_total(
    cost: NDArray[np.float64], mass: NDArray[np.number]
) -> NDArray[np.float64]:
    """Scale one class's costs, up to `MAX_FACTOR` each, so that it keeps its weight.

    Scaling a class leaves the ideal ranking of applicants as it is. Without it, a
    penalty would also make the model select fewer people, or regularise it more.
    """

    def scaled(log_scale: float) -> NDArray[np.float64]:
        return np.minimum(cost * np.exp(log_scale), MAX_FACTOR)

    return scaled(brentq(lambda x: mass @ (scaled(x) - 1), -1, 2 * _MAX_PRICE))
