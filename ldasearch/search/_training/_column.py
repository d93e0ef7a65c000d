"""A model in production that is known only by what it said about each row."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metaestimators import available_if

from ldasearch.search._dataset import Dataset, count_rows


class ProductionColumn(ClassifierMixin, BaseEstimator):
    """Answers as a classifier from the ``baseline_scores`` of the rows it is `on`.

    It selects those that score at least `threshold`. Booleans count as 0 and 1.
    """

    classes_: NDArray[Any]
    scores_: NDArray[np.float64]
    is_second_favourable_: bool

    def __init__(self, threshold: float = 0.5) -> None:
        self.threshold = threshold

    def on(self, rows: Dataset) -> Self:
        """Return a copy that answers for these rows. This one holds none."""
        model = copy.copy(self)
        model.classes_ = rows.classes
        model.scores_ = np.asarray(rows.baseline_scores, dtype=float)
        model.is_second_favourable_ = bool(rows.classes[1] == rows.pos_label)
        return model

    def predict(self, X: Any) -> NDArray[Any]:
        selected = self._scores(X) >= self.threshold
        return self.classes_[(selected == self.is_second_favourable_).astype(int)]

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        return self._scores(X) * (1 if self.is_second_favourable_ else -1)

    @available_if(lambda self: ((self.scores_ >= 0) & (self.scores_ <= 1)).all())
    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        chances = np.column_stack([1 - self._scores(X), self._scores(X)])
        return chances if self.is_second_favourable_ else chances[:, ::-1]

    def _scores(self, X: Any) -> NDArray[np.float64]:
        if count_rows(X) != len(self.scores_):
            raise ValueError(
                "With baseline_scores, a scorer must predict for all the rows that it "
                "is given at once, and pick among the predictions afterwards."
            )
        return self.scores_


def applied(model: Any, rows: Dataset) -> Any:
    """Return a fitted model, or a production column, ready to predict these rows."""
    return model.on(rows) if isinstance(model, ProductionColumn) else model
