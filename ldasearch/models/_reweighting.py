"""Turn the charges for a gap into a weight for each training row.

To minimise ``error + penalty * gap``, charge each selection in a group an amount p, so
that a mistake costs 1 - p on a positive row and 1 + p on a negative one (Agarwal et
al., "A Reductions Approach to Fair Classification"). A small group's p soon passes 1,
where that reverses its labels, and the gap jumps from too wide to reversed within a
sliver of the range that a search draws from. Charging tanh(p) gives the same costs at
low prices, and levels off instead.

Levelling off also limits how far a gap can be closed. So the charge can go on rising
once tanh has little left: for prices that are chosen and not drawn at random, and for
error rates, on which weights do only half as much.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit

from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._groups import Groups
from ldasearch.models._pricing import Floats, weights_of

MAX_FACTOR = 5.0

# tanh is 1 to double precision well before this, and no cost underflows to 0.
_MAX_CHARGE = 20.0
# Where an unlimited charge begins to rise past tanh, and how fast.
_ONSET, _RISE = 1.5, 0.5


def reweight(cohort: Cohort, charges: Floats, *, unlimited: bool) -> Floats:
    """Return each row's weight times its cost of a mistake.

    `charges` is at ``[outcome, group]``. A row is charged for each group by its chance
    of being in it, so one of unknown group is not charged. If the charges are
    `unlimited`, a cost can be negative: the model gains by going against that label.
    """
    positive, weight = cohort.truth, weights_of(cohort)
    kind_of_row, membership = _kinds_of_row(cohort.groups)
    result = np.empty_like(weight)
    for rows, sign, own in ((positive, -1, charges[1]), (~positive, 1, charges[0])):
        charge = np.clip(membership @ own, -_MAX_CHARGE, _MAX_CHARGE)
        mass = np.bincount(kind_of_row[rows], weight[rows], len(charge))
        cost = _keep_total(2 * expit(2 * sign * charge), mass)  # 1 + sign * tanh
        if unlimited:
            cost = np.clip(cost + sign * _past_tanh(charge), -MAX_FACTOR, MAX_FACTOR)
        result[rows] = weight[rows] * cost[kind_of_row[rows]]
    return result


def felt(charge: Floats) -> Floats:
    """Return what an unlimited charge adds to the cost of a mistake."""
    return np.tanh(charge) + _past_tanh(charge)


def _past_tanh(charge: Floats) -> Floats:
    return np.asarray(_RISE * (charge - charge.clip(-_ONSET, _ONSET)))


def _kinds_of_row(groups: Groups) -> tuple[NDArray[np.intp], Any]:
    """Number the rows that are charged alike, and give the membership of each kind."""
    if len(groups.partitions) > 1 or not groups.certain:
        return np.arange(len(groups)), groups.membership
    n_groups = len(groups.labels)
    return groups.codes % (n_groups + 1), np.eye(n_groups + 1, n_groups)


def _keep_total(cost: Floats, mass: NDArray[np.number]) -> Floats:
    """Scale one class's costs, up to `MAX_FACTOR` each, so that it keeps its weight.

    Scaling a class leaves the ideal ranking of applicants as it is. Without it, a
    penalty would also make the model select fewer people, or regularise it more.
    """

    def scaled(log_scale: float) -> Floats:
        return np.minimum(cost * np.exp(log_scale), MAX_FACTOR)

    return scaled(brentq(lambda x: mass @ (scaled(x) - 1), -1, 2 * _MAX_CHARGE))
