"""Steer the feature mask and the other parameters, by expected improvement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.search._guide._goal import Floats, Goal
from ldasearch.search._guide._levers import Dial
from ldasearch.search._guide._screening import Suspects
from ldasearch.search._guide._surrogate import Belief, Surrogate

# For each column, 1 if it is dropped; then the position of each dial's value.
Setting = NDArray[np.intp]

# What is left of the effect of shuffling a column, once a model is trained without it
# and other columns stand in.
_LASTING_ON_RATES = 0.4
_LASTING_ON_SCORE = 0.35


class SettingSteering:
    """Chooses the next columns to drop and values of the dials."""

    def __init__(
        self,
        goal: Goal,
        suspects: Suspects,
        dials: Sequence[Dial],
        *,
        most_dropped: int,
    ) -> None:
        self._most_dropped = most_dropped
        self._goal, self._suspects, self._dials = goal, suspects, dials
        self._coordinates = [np.array([[0.0], [1.0]])] * len(suspects.names)
        self._coordinates += [dial.coordinates for dial in dials]
        self.start = np.array(
            [0] * len(suspects.names) + [d.start for d in dials], np.intp
        )
        self._belief = self._prior()
        self._settings: list[Setting] = []
        self._figures: list[Floats] = []

    @property
    def can_move(self) -> bool:
        """Whether there is more than one setting."""
        return any(len(each) > 1 for each in self._coordinates)

    def forget(self) -> None:
        """Drop the trials so far, as something else about the model has changed."""
        self._settings, self._figures = [], []

    def record(self, setting: Setting, figures: Floats | None) -> None:
        """Learn from a trial; None if it failed."""
        if figures is None:
            # As if it were well under the floor, so that its like is avoided.
            figures = self._goal.baseline.copy()
            figures[-1] -= 0.05 * self._goal.score_unit
        self._settings.append(setting)
        self._figures.append(figures)

    def dropped(self, setting: Setting) -> list[str]:
        """Return the columns that a setting drops."""
        pairs = zip(self._suspects.names, setting, strict=False)
        return [name for name, is_dropped in pairs if is_dropped]

    def params(self, setting: Setting) -> dict[str, Any]:
        """Return the values of the dials."""
        pairs = zip(self._dials, setting[len(self._suspects.names) :], strict=True)
        return {dial.name: dial.options[position] for dial, position in pairs}

    def suggest(self, to_beat: float, exchange: float) -> tuple[Setting, float]:
        """Return the most promising new setting, and the gain that it promises."""
        goal, settings = self._goal, np.array(self._settings)
        figures = np.array(self._figures)
        belief = self._belief
        if self._dials:
            # Nothing says how much a parameter can do, until the trials show it.
            belief = belief.revised(1, np.hypot(1, figures.std(axis=0) / belief.bend))
        surrogate = Surrogate(belief, self._inputs(settings), figures)
        tried = {each.tobytes() for each in settings}

        def promise(candidates: Setting) -> Floats:
            predicted = surrogate.predict(self._inputs(candidates))
            n_dropped = candidates[:, : len(self._suspects.names)].sum(axis=1)
            # Each dropped column has to be explained, so none goes without a reason.
            value = goal.promise(predicted, to_beat, exchange) * 0.99**n_dropped
            is_new = [each.tobytes() not in tried for each in candidates]
            return np.where(is_new & (n_dropped <= self._most_dropped), value, -1.0)

        # Climb from the best trials, one change at a time, along several paths.
        heads = settings[np.argsort(goal.rank(figures, exchange), kind="stable")[:3]]
        best, best_value = heads[0], -1.0
        for _ in range(len(self.start) + 2):
            candidates = self._neighbours(heads)
            values = promise(candidates)
            order = np.argsort(-values, kind="stable")
            if values[order[0]] <= best_value:
                break
            heads = candidates[order[:4]]
            best, best_value = heads[0], float(values[order[0]])
        return best, best_value

    def _neighbours(self, settings: Setting) -> Setting:
        changed = []
        for position, options in enumerate(self._coordinates):
            block = np.repeat(settings, len(options), axis=0)
            block[:, position] = np.tile(np.arange(len(options)), len(settings))
            changed.append(block)
        return np.unique(np.concatenate(changed), axis=0)

    def _inputs(self, settings: Setting) -> Floats:
        pairs = zip(self._coordinates, settings.T, strict=True)
        hidden = self._suspects.hidden(settings[:, : len(self._suspects.names)])
        return np.column_stack([*(options[at] for options, at in pairs), hidden])

    def _prior(self) -> Belief:
        goal, n_figures = self._goal, len(self._goal.baseline)
        effects, leans = self._suspects.effects, self._suspects.leans
        lasting = np.append(
            np.full(n_figures - 1, _LASTING_ON_RATES), _LASTING_ON_SCORE
        )
        span = goal.levelling()
        typical = np.append(np.abs(span[:-1]) * 0.1, 0.004 * goal.score_unit)

        slopes = lasting * effects
        doubt = 0.7 * np.abs(lasting * effects) + 0.7 * np.outer(leans, typical)
        doubt += 0.5 * goal.jitter
        weight = (np.abs(effects) / (typical + goal.jitter)).max(axis=1) + leans
        reach = 1 / np.sqrt(np.clip(0.3 * weight, 0.02, 0.7))

        n_dialled = sum(dial.coordinates.shape[1] for dial in self._dials)
        dialled = np.append(typical[:-1], 0.015 * goal.score_unit) + goal.jitter
        return Belief(
            origin=goal.baseline,
            origin_doubt=np.append(np.full(n_figures - 1, 0.1), 0.05 * goal.score_unit),
            slopes=np.vstack([slopes, np.zeros((n_dialled, n_figures)), 0.5 * span]),
            slope_doubt=np.vstack(
                [doubt, np.tile(dialled, (n_dialled, 1)), 5 * typical]
            ),
            bend=typical + 0.5 * goal.jitter,
            reach=np.append(reach, [0.5] * n_dialled + [np.inf]),
            jitter=goal.jitter,
        )
