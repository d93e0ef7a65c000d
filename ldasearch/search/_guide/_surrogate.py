"""Predict a model's figures from its settings, given a few trials."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ldasearch.search._guide._goal import Floats, Prediction

# Factors for the believed jitter and bend, and the evidence (in deviance) that it takes
# to prefer them. Boosted trees differ from fit to fit far more than linear models do.
_REVISIONS = np.array([[1, 1, 0], [0.15, 1, 5], [2.5, 1, 4], [1, 4, 3], [0.15, 4, 5]])


@dataclass(frozen=True)
class Belief:
    """What is expected of the figures before any trial: a plane, which may bend.

    This is a Gaussian process for each figure. scikit-learn's has neither a prior mean
    nor slopes of unequal doubt, and with so few trials those do most of the work.

    Attributes
    ----------
    origin, origin_doubt : ndarray of shape (n_figures,)
        The figures where every input is 0, and their standard deviations.
    slopes, slope_doubt : ndarray of shape (n_inputs, n_figures)
        How each input moves each figure, and the standard deviations.
    bend : ndarray of shape (n_figures,)
        How far each figure strays from its plane.
    reach : ndarray of shape (n_inputs,)
        The change in each input over which it strays afresh.
    jitter : ndarray of shape (n_figures,)
        The noise of one trial.
    """

    origin: Floats
    origin_doubt: Floats
    slopes: Floats
    slope_doubt: Floats
    bend: Floats
    reach: Floats
    jitter: Floats

    def revised(self, jitter: Any, bend: Any) -> Self:
        """Return the belief with its jitter and its bend multiplied by these."""
        return replace(self, jitter=jitter * self.jitter, bend=bend * self.bend)

    def of_trials(self, inputs: Floats) -> Floats:
        """Return the covariances of trials at these inputs, jitter included."""
        noise = self.jitter[:, None, None] ** 2 * np.eye(len(inputs))
        return self.covariance(inputs, inputs) + noise

    def mean(self, inputs: Floats) -> Floats:
        """Return the figures that are expected, at ``[input, figure]``."""
        return self.origin + inputs @ self.slopes

    def variance(self, inputs: Floats) -> Floats:
        """Return their variances, at ``[input, figure]``."""
        return self.origin_doubt**2 + inputs**2 @ self.slope_doubt**2 + self.bend**2

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """Return their covariances, at ``[figure, left, right]``."""
        a, b = left / self.reach, right / self.reach
        distance = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T
        return np.asarray(
            self.origin_doubt[:, None, None] ** 2
            + left @ (self.slope_doubt.T[:, :, None] ** 2 * right.T)
            + self.bend[:, None, None] ** 2 * np.exp(-distance / 2)
        )


class Surrogate:
    """A belief, after seeing the `figures` of trials at some `inputs`."""

    def __init__(self, belief: Belief, inputs: Floats, figures: Floats) -> None:
        self._inputs = inputs
        self._surprise = (figures - belief.mean(inputs)).T[:, None, :]
        misfits = []
        for jitter, bend, handicap in _REVISIONS:
            covariance = belief.revised(jitter, bend).of_trials(inputs)
            scaled = self._surprise @ np.linalg.inv(covariance)
            misfit = (scaled * self._surprise).sum(axis=(1, 2))
            misfits.append(misfit + np.linalg.slogdet(covariance)[1] + handicap)
        jitter, bend, _ = _REVISIONS[np.argmin(misfits, axis=0)].T
        self._belief = belief.revised(jitter, bend)
        self._precision = np.linalg.inv(self._belief.of_trials(inputs))

    def predict(self, inputs: Floats) -> Prediction:
        """Return what is expected of the figures at each row of `inputs`."""
        covariance = self._belief.covariance(inputs, self._inputs)
        weights = covariance @ self._precision
        mean = self._belief.mean(inputs) + (weights * self._surprise).sum(axis=2).T
        variance = self._belief.variance(inputs) - (weights * covariance).sum(axis=2).T
        return Prediction(mean, np.sqrt(variance.clip(min=0)), self._belief.jitter)
