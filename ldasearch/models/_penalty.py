"""A classifier trained to trade a little accuracy for a smaller gap."""

from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ldasearch.disparity import encode_groups
from ldasearch.models._forwarding import fit_model
from ldasearch.models._worth import worth


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


class GapPenalizedClassifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """Fit a classifier at a given price on the gap in selection rates."""

    __metadata_request__fit = {"sensitive_features": True}  # noqa: RUF012

    def __init__(self, estimator: Any, penalty: float = 0.0) -> None:
        self.estimator = estimator
        self.penalty = penalty

    def fit(
        self,
        X: Any,
        y: Any,
        sensitive_features: Any = None,
        sample_weight: Any = None,
        **params: Any,
    ) -> Self:
        if not (isinstance(self.penalty, Real) and 0 <= self.penalty < np.inf):
            raise ValueError(f"penalty must be 0 or more, got {self.penalty!r}.")
        if self.penalty > 0:
            classes, labels = np.unique(y, return_inverse=True)
            weight = np.ones(len(labels)) if sample_weight is None else sample_weight
            weight = np.asarray(weight, dtype=float)
            codes = encode_groups(sensitive_features, X).codes
            gain = worth(labels == 1, codes, weight, self.penalty)
            y = classes[(gain > 0).astype(int)]
            sample_weight = weight * np.abs(gain) / np.abs(gain).mean()
        model = clone(self.estimator)
        fit_model(model, X, y, sample_weight=sample_weight, params=params)
        self.estimator_ = model
        self.classes_ = model.classes_
        return self

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self.estimator_.predict(X)

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self.estimator_.predict_proba(X)

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self.estimator_.decision_function(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags
