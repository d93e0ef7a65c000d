"""Steer the price of each comparison, to the lowest loss that the floor allows.

Two facts make a few fits enough. A group's rate moves about in proportion to its
*push*, which is about what its price adds to the cost of a mistake on one of its rows.
And a model that is best at some prices has paid for each step of the way at the prices
then in force, so the score that it has lost is about half of price times gap closed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._measures import Measure
from ldasearch.models._pricing import counterparts, shares_among, unit_charges
from ldasearch.models._reweighting import felt
from ldasearch.search._guide._goal import Floats, Goal, Prediction
from ldasearch.search._guide._levers import options_of
from ldasearch.search._guide._surrogate import Belief, Surrogate

# What a push of 1 adds to a group's rate, and the part of the theoretical cost that
# shows in the score. Both are only first guesses, which the trials correct.
_RESPONSE = 0.11
_COST = 0.95

# The change in a push over which its effect may change.
_REACH = 0.45

_MAX_PRICES = 16
_MAX_STEP = 0.9
_MAX_PUSH = 7.0
# The share of a prediction's doubt that counts as hope. More would explore, and with
# so smooth a response it is quicker to go straight for the best guess.
_DARING = 0.3

_CHARGES = np.linspace(0, 20, 1001)


class PriceSteering:
    """Chooses the next pushes, from the figures that earlier ones gave.

    Parameters
    ----------
    goal : Goal
        Its measure is a built-in one.
    training : Cohort
        The rows that the models are trained on.
    allowed : distribution, list or None
        The values that the penalty may take; any, if None.
    """

    def __init__(self, goal: Goal, training: Cohort, allowed: Any) -> None:
        assert isinstance(goal.measure, Measure)
        self._goal, self._allow = goal, _nearest_allowed(allowed)
        self._names, self._n_rates = training.groups.names, len(goal.measure.kind.among)
        groups = training.groups
        overlap = _overlap(training, goal.groups)

        self._priced: list[tuple[int, int]] = []
        scales, gaps, responses = [], [], []
        for code in _priced_groups(goal, training):
            for rate, outcomes in enumerate(goal.measure.kind.among):
                shares = shares_among(training, outcomes)
                charges = unit_charges(groups, shares, code)
                if not charges.any():
                    continue
                self._priced.append((code, rate))
                scales.append(
                    min(shares[code], shares[counterparts(groups, code)].sum())
                )
                gap = np.zeros((self._n_rates, len(goal.groups)))
                gap[rate] = -(charges * shares)[goal.groups]
                gaps.append(gap.ravel())
                moved = -_RESPONSE * scales[-1] * overlap @ charges
                responses.append(np.tile(moved, self._n_rates))
        self._scales = np.array(scales)
        self._gaps = np.reshape(gaps, (len(scales), len(goal.baseline) - 2))
        self._responses = np.reshape(responses, self._gaps.shape)
        if len(goal.groups) > 2:
            self._responses = _among_many(
                self._responses, self._scales, self._gaps, goal
            )

        # The last input marks the figures of a model with other settings.
        self._inputs = [np.zeros(len(scales) + 1)]
        self._figures = [goal.baseline]
        self._tried: list[Floats] = []
        self._step = _MAX_STEP

    def __len__(self) -> int:
        return len(self._priced)

    def change_model(self) -> None:
        """Take the figures so far to be those of a model that is only similar."""
        self._inputs = [np.append(each[:-1], 1.0) for each in self._inputs]
        self._tried = []

    def record(self, pushes: Floats, figures: Floats | None) -> None:
        """Learn from a trial; None if it failed."""
        self._tried.append(pushes)
        if figures is None:
            self._step /= 2
        else:
            self._inputs.append(np.append(pushes, 0.0))
            self._figures.append(figures)

    def params(self, pushes: Floats) -> dict[str, Any]:
        """Return the penalty's parameters for some pushes."""
        prices = self._scales * _charge(pushes)
        level = np.abs(prices).sum()
        shares: dict[str, list[float]] = {}
        for (code, rate), price in zip(self._priced, prices, strict=True):
            if share := round(float(price / (level or 1)), 3):
                shares.setdefault(self._names[code], [0.0] * self._n_rates)[rate] = (
                    share
                )
        return {
            "penalty": self._allow(np.array([float(f"{level:.4g}")]))[0].item(),
            "prices": {k: v[0] if len(v) == 1 else tuple(v) for k, v in shares.items()},
        }

    def exchange(self, pushes: Floats) -> float:
        """Return the fall in the loss that a unit of score buys, near these pushes."""
        mean = self._predictor()(np.array([0.8 * pushes, 1.1 * pushes])).mean
        gained, paid = -np.diff(self._goal.loss(mean))[0], -np.diff(mean[:, -1])[0]
        return float(np.clip(gained / max(paid, 1e-9), 0, 30 / self._goal.score_unit))

    def suggest(
        self, to_beat: float, rng: np.random.RandomState
    ) -> tuple[Floats, float]:
        """Return the most promising pushes, and the gain that they promise."""
        goal, predict = self._goal, self._predictor()
        centre = self._inputs[int(goal.rank(np.array(self._figures)).argmin())][:-1]
        may_lower, may_raise = self._directions()
        low = np.maximum(centre - self._step, -_MAX_PUSH * may_lower)
        high = np.minimum(centre + self._step, _MAX_PUSH * may_raise)

        def promise(pushes: Floats) -> Floats:
            predicted = predict(pushes)
            predicted.spread[:, :-1] *= _DARING
            value = goal.promise(predicted, to_beat)
            for each in self._tried:
                value[np.abs(pushes - each).max(axis=1) < 0.005] = 0
            # Of equal losses, prefer the one that pushes least.
            return value * (1 - 0.002 * np.abs(pushes).sum(axis=1))

        # The cross-entropy method. SciPy's optimisers may take other steps in another
        # version, and a search that is resumed or replayed must propose the same.
        best, width = centre, np.full(len(self), self._step / 2)
        for _ in range(min(2 + 3 * len(self), 20)):
            moves = width * rng.normal(size=(120, len(self)))
            moves[0] = 0
            candidates = self._allowed((best + moves).clip(low, high))
            values = promise(candidates)
            elite = candidates[np.argsort(-values, kind="stable")[:15]]
            width = (width + np.sqrt(np.mean((elite - best) ** 2, axis=0))) / 2.2
            best = elite[0]
        return best, float(values.max())

    def _directions(self) -> tuple[Any, Any]:
        """Return whether each push may be below 0, and whether above.

        Noise can make any push look useful. So of several, a group gets one only when
        its comparison has been seen to matter, and only to close the gap then seen.
        """
        goal, figures = self._goal, np.array(self._figures)
        assert isinstance(goal.measure, Measure)
        if len(goal.groups) == 2:
            return True, True
        comparisons, kind = goal.measure.comparisons, goal.measure.kind
        is_in = [[code in c.members for code, _ in self._priced] for c in comparisons]
        matters = goal.matters(figures) @ np.array(is_in)
        ahead = figures[:, :-2] @ self._gaps.T
        # Within this of level, or with two rates to trade, either way may help.
        level = 3 * np.sqrt(self._gaps**2 @ goal.jitter[:-2] ** 2)
        level = level if self._n_rates == 1 else np.inf
        may_lower = (matters & (ahead > -level)).any(axis=0)
        may_raise = (matters & (ahead < level)).any(axis=0)
        if kind.clipped:
            for position, (code, _) in enumerate(self._priced):
                if any(
                    c.reference is not None and code in c.groups for c in comparisons
                ):
                    may_lower[position] = False
        return may_lower, may_raise

    def _allowed(self, pushes: Floats) -> Floats:
        """Scale the prices so that their sum is a value that the penalty may take."""
        # Beside the others, a faint push does nothing but need explaining.
        is_faint = np.abs(pushes) < 0.1 * np.abs(pushes).max(axis=1, keepdims=True)
        prices = self._scales * _charge(np.where(is_faint, 0.0, pushes))
        level = np.abs(prices).sum(axis=1).clip(min=1e-12)
        return _push(prices * (self._allow(level) / level)[:, None] / self._scales)

    def _predictor(self) -> Callable[[Floats], Prediction]:
        """Predict the rates from the pushes, and then the score from the rates."""
        goal, size = self._goal, len(self)
        inputs, figures = np.array(self._inputs), np.array(self._figures)
        slopes = np.pad(self._responses, ((0, 1), (0, 1)))
        rates = Surrogate(
            Belief(
                origin=goal.baseline[:-1],
                origin_doubt=np.full(slopes.shape[1], 0.03),
                slopes=slopes,
                slope_doubt=0.6 * np.abs(slopes) + 0.015,
                bend=0.004 + 0.2 * np.abs(slopes).max(axis=0),
                reach=np.append(np.full(size, _REACH), np.inf),
                jitter=goal.jitter[:-1],
            ),
            inputs,
            figures[:, :-1],
        )

        def with_cost(inputs: Floats, figures: Floats) -> Floats:
            closed = (
                figures[:, : self._gaps.shape[1]] - goal.baseline[:-2]
            ) @ self._gaps.T
            cost = (self._scales * felt(_charge(inputs[:, :-1])) * closed).sum(
                axis=1
            ) / 2
            return np.column_stack([inputs, cost.clip(min=0)])

        unit = np.array([goal.score_unit])
        cost_doubt = 0.3 if goal.scores_accuracy else 1.5
        score = Surrogate(
            Belief(
                origin=goal.baseline[-1:],
                origin_doubt=0.01 * unit,
                slopes=np.outer([*np.zeros(size + 1), -_COST], unit),
                slope_doubt=np.outer([*np.full(size, 0.001), 0.01, cost_doubt], unit),
                bend=0.0007 * unit,
                reach=np.append(np.full(size, _REACH), [np.inf, np.inf]),
                jitter=goal.jitter[-1:],
            ),
            with_cost(inputs, rates.predict(inputs).mean),
            figures[:, -1:],
        )

        def predict(pushes: Floats) -> Prediction:
            inputs = np.pad(pushes, ((0, 0), (0, 1)))
            first = rates.predict(inputs)
            last = score.predict(with_cost(inputs, first.mean))
            return Prediction(*map(np.hstack, zip(first, last, strict=True)))

        return predict


def _push(charges: Floats) -> Floats:
    """Return the charges as felt, with what reverses labels counted twice."""
    return 2 * felt(charges) - np.tanh(charges)


def _charge(pushes: Floats) -> Floats:
    """Return the charges that give these pushes."""
    return np.sign(pushes) * np.interp(np.abs(pushes), _push(_CHARGES), _CHARGES)


def _among_many(responses: Floats, scales: Floats, gaps: Floats, goal: Goal) -> Floats:
    """Temper the first guesses at what each push does, where there are many groups.

    A model can hardly tell a very small group from the others. But groups that are
    behind tend to be so in the same features, and then rise together.
    """
    levelling = goal.levelling()[:-2]
    together = 0.6 * np.outer(np.sqrt(scales) * np.sign(gaps @ levelling), levelling)
    return responses * np.cbrt(scales / 0.3).clip(max=1)[:, None] + together


def _priced_groups(goal: Goal, training: Cohort) -> list[int]:
    """Return the groups that get a price: the largest, if there are very many."""
    shares = shares_among(training, (0, 1))
    priced = []
    for partition in training.groups.partitions:
        members = [code for code in partition.groups if code in goal.groups]
        if members:
            # Prices on the others span every way to move it.
            anchor = partition.reference if partition.attribute else None
            anchor = max(members, key=lambda c: shares[c]) if anchor is None else anchor
            priced += [code for code in members if code != anchor]
    return sorted(sorted(priced, key=lambda code: -shares[code])[:_MAX_PRICES])


def _overlap(training: Cohort, codes: list[int]) -> Floats:
    """Return the share of each of these groups that is in each group."""
    membership = training.groups.membership
    both = (membership.T @ membership).toarray()[codes]
    return np.asarray(both / membership.sum(axis=0)[codes, None].clip(min=1e-12))


def _nearest_allowed(allowed: Any) -> Callable[[Floats], Floats]:
    if allowed is None:
        return lambda levels: levels
    if hasattr(allowed, "pdf") and hasattr(allowed, "support"):
        low, high = allowed.support()
        return lambda levels: levels.clip(low, high)
    options = np.array(options_of(allowed))
    return lambda levels: options[np.abs(levels[:, None] - options).argmin(axis=1)]
