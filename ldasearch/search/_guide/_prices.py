"""Steer the price of each comparison, to the lowest loss that the floor allows.

Two facts make a few fits enough. Rates move about in proportion to the pushes. And a
model that is best at some prices has paid for each step of the way at the prices then
in force, so the score that it has lost is about half of price times gap closed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ldasearch.disparity._measures import Measure
from ldasearch.search._guide._goal import Floats, Goal, Prediction
from ldasearch.search._guide._pushes import PricedGaps
from ldasearch.search._guide._surrogate import Belief, Surrogate

# A first guess at the part of that cost which shows in the score.
_COST = 0.95

# The change in a push over which its effect may change.
_REACH = 0.45

_MAX_STEP = 0.9
_MAX_PUSH = 7.0
# The share of a prediction's doubt that counts as hope. More would explore, and with
# so smooth a response it is quicker to go straight for the best guess.
_DARING = 0.3


class PriceSteering:
    """Chooses the next pushes, from the figures that earlier ones gave."""

    def __init__(self, goal: Goal, gaps: PricedGaps) -> None:
        self._goal, self.gaps = goal, gaps
        # The last input marks the figures of a model with other settings.
        self._inputs = [np.zeros(len(gaps) + 1)]
        self._figures = [goal.baseline]
        self._tried: list[Floats] = []
        self._step = _MAX_STEP

    def __len__(self) -> int:
        return len(self.gaps)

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
            candidates = self.gaps.allowed((best + moves).clip(low, high))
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
        comparisons, kind = goal.measure.comparisons, goal.measure.kind
        codes, contrasts = self.gaps.codes, self.gaps.contrasts
        may_lower: Any = np.ones(len(codes), dtype=bool)
        may_raise: Any = may_lower.copy()
        if len(goal.groups) > 2:
            is_in = np.array([np.isin(codes, each.members) for each in comparisons])
            matters, ahead = (
                goal.matters(figures) @ is_in,
                figures[:, :-2] @ contrasts.T,
            )
            # Within this of level, or with two rates to trade, either way may help.
            level = 3 * np.sqrt(contrasts**2 @ goal.jitter[:-2] ** 2)
            level = level if len(kind.among) == 1 else np.inf
            may_lower = (matters & (ahead > -level)).any(axis=0)
            may_raise = (matters & (ahead < level)).any(axis=0)
        for each in comparisons:
            # Being ahead of the reference costs nothing, so it is not undone.
            if kind.clipped and each.reference is not None:
                may_lower &= ~np.isin(codes, each.groups)
                may_raise &= ~np.equal(codes, each.reference)
        return may_lower, may_raise

    def _predictor(self) -> Callable[[Floats], Prediction]:
        """Predict the rates from the pushes, and then the score from the rates."""
        goal, size = self._goal, len(self)
        inputs, figures = np.array(self._inputs), np.array(self._figures)
        slopes = np.pad(self.gaps.responses, ((0, 1), (0, 1)))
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
            contrasts = self.gaps.contrasts
            moved = figures[:, : contrasts.shape[1]] - goal.baseline[:-2]
            paid = self.gaps.prices_felt(inputs[:, :-1]) * (moved @ contrasts.T)
            cost = paid.sum(axis=1) / 2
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
