"""Check what `fit` was given, and keep it together row by row."""

import copy
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing, column_or_1d
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from ldasearch.disparity._cohort import Cohort
from ldasearch.disparity._groups import encode_groups
from ldasearch.disparity._measures import MEASURES
from ldasearch.models._frames import check_columns
from ldasearch.models._hashing import digest
from ldasearch.stopping._rules import check_rule

if TYPE_CHECKING:
    from ldasearch.search._search import LDASearchCV

_FEW_CLUSTERS = 50


@dataclass(frozen=True)
class Dataset:
    """Some rows of the data, with everything that goes with them."""

    X: Any
    y: NDArray[Any]
    cohort: Cohort
    classes: NDArray[Any]
    pos_label: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: NDArray[np.intp]) -> "Dataset":
        """Return a copy of some of the rows."""

        def sliced(params: dict[str, Any]) -> dict[str, Any]:
            return {
                name: _safe_indexing(value, rows)
                if _length(value) == len(self)
                else value
                for name, value in params.items()
            }

        return replace(
            self,
            X=_take(self.X, rows),
            y=self.y[rows],
            cohort=self.cohort.take(rows),
            fit_params=sliced(self.fit_params),
            score_params=sliced(self.score_params),
        )

    def features(self) -> Any:
        """Return a copy of `X`, which a model may alter without harm to the next."""
        return self.X.copy() if hasattr(self.X, "copy") else copy.copy(self.X)

    @cached_property
    def hash(self) -> str:
        """The SHA-256 of the features, labels, groups, weights and clusters."""
        cohort = self.cohort
        names = np.array(cohort.groups.names, dtype=object)
        return digest(
            self.X, self.y, names, cohort.groups.codes, cohort.weights, cohort.clusters
        )


def _take(X: Any, rows: NDArray[np.intp]) -> Any:
    if type(X) is np.ndarray and X.flags.c_contiguous:
        return X.take(rows, axis=0)  # Twice as fast as indexing.
    return _safe_indexing(X, rows)


def check_data(
    search: "LDASearchCV",
    X: Any,
    y: Any,
    sensitive_features: Any,
    groups: Any,
    sample_weight: Any,
    params: dict[str, Any],
) -> Dataset:
    """Return the arguments of `fit` as one dataset, or say what is wrong with them."""
    X = _check_features(X)
    y, classes = _check_labels(y, _length(X))
    pos_label = _check_pos_label(search, classes)
    cohort = Cohort(
        truth=np.asarray(y == pos_label),
        groups=encode_groups(sensitive_features, X),
        weights=_check_weights(sample_weight, y == pos_label),
        clusters=_check_clusters(groups, len(y)),
    )
    if check_rule(search.rule).name == "population" and not cohort.is_simple:
        raise ValueError(
            "rule='population' needs an exact interval, which sample_weight and "
            "groups rule out. Leave them out, or use another rule."
        )

    score_params = {}
    if get_config()["enable_metadata_routing"]:
        if params:
            routed = process_routing(search, "fit", **params)
            score_params = dict(routed.scorer.score) if "scorer" in routed else {}
        routing = get_routing_for_object(search.estimator)
        if groups is not None and routing.consumes("fit", ["groups"]):
            params = params | {"groups": cohort.clusters}
    return Dataset(X, y, cohort, classes, pos_label, params, score_params)


def _length(value: Any) -> int | None:
    if shape := getattr(value, "shape", None):
        return int(shape[0])
    return len(value) if isinstance(value, list | tuple) else None


def _check_features(X: Any) -> Any:
    if sparse.issparse(X):
        return X if X.format in ("csr", "csc") else X.tocsr()
    if _length(X) is None and hasattr(X, "__array__"):
        X = np.asarray(X)
    if _length(X) is None:
        raise TypeError(
            "X must be an array, a data frame, a sparse matrix or a list with one "
            f"entry for each row, got {type(X).__name__}."
        )
    if not _length(X):
        raise ValueError("X has no rows; pass the data to search on.")
    # The column names are recorded when the search ends; refuse bad ones now.
    check_columns(BaseEstimator(), X)
    return X


def _check_length(name: str, values: NDArray[Any], n_rows: int | None) -> None:
    if values.shape != (n_rows,):
        raise ValueError(
            f"{name} has shape {values.shape} but X has {n_rows} rows. Pass one value "
            "for each row of X."
        )


def _check_labels(y: Any, n_rows: int | None) -> tuple[NDArray[Any], NDArray[Any]]:
    if y is None:
        raise ValueError(
            "LDASearchCV requires y to be passed, but the target y is None."
        )
    # As objects, or NumPy would turn a NaN among strings into the label "nan".
    y = np.array(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
    y = column_or_1d(y, warn=True)
    _check_length("y", y, n_rows)
    if (missing := np.flatnonzero(pd.isna(y))).size:
        raise ValueError(
            f"y has {missing.size:,} missing labels (NaN or None), the first at "
            f"position {missing[0]}. Drop those rows from X, y and sensitive_features."
        )
    if y.dtype == object:
        y = pd.Series(y, dtype=object).infer_objects().to_numpy()

    labels = pd.unique(y).tolist()
    if y.dtype.kind == "f" and not (np.isfinite(y).all() and (y == y.round()).all()):
        raise ValueError(
            "Unknown label type: y is continuous. Turn it into a favourable and an "
            "unfavourable outcome first."
        )
    if len(labels) == 1:
        raise ValueError(
            f"y has only one class, {labels[0]!r}. Include rows of both outcomes."
        )
    if len(labels) > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(labels):,} classes, "
            f"among them {labels[:10]}; merge them into two outcomes, or drop rows."
        )
    if isinstance(labels[0], str) != isinstance(labels[1], str):
        raise ValueError(f"y mixes text and numbers: {labels}. Use one type.")
    return y, np.array(sorted(labels), dtype=y.dtype)


def _check_pos_label(search: "LDASearchCV", classes: NDArray[Any]) -> Any:
    labels = classes.tolist()
    if search.pos_label is not None:
        if search.pos_label not in labels:
            raise ValueError(
                f"pos_label={search.pos_label!r} is not in y. Use one of the labels "
                f"found: {labels}."
            )
        return labels[labels.index(search.pos_label)]

    directed = callable(search.disparity) or MEASURES[search.disparity].directed
    fixed_share = search.selection_rate not in (None, "baseline")
    if (directed or fixed_share) and labels not in ([0, 1], [-1, 1]):
        raise ValueError(
            f"This {'disparity' if directed else 'selection_rate'} depends on which "
            f"outcome is favourable. Set pos_label to one of {labels}."
        )
    return labels[1]


def _check_weights(
    sample_weight: Any, truth: NDArray[np.bool_]
) -> NDArray[np.float64] | None:
    if sample_weight is None:
        return None
    weights = np.array(sample_weight, dtype=float)
    _check_length("sample_weight", weights, len(truth))
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise ValueError(
            f"sample_weight must be finite and at least 0, got {weights[bad[0]]} at "
            f"position {bad[0]}."
        )
    if not (weights[truth].any() and weights[~truth].any()):
        raise ValueError(
            "sample_weight is zero for every row of one class. Give some rows of each "
            "outcome a weight."
        )
    return weights


def _check_clusters(groups: Any, n_rows: int) -> NDArray[np.intp] | None:
    if groups is None:
        return None
    values = np.asarray(groups, dtype=object)
    _check_length("groups", values, n_rows)
    codes, _ = pd.factorize(values)
    if (codes < 0).any():
        raise ValueError(
            f"groups is missing at position {codes.argmin()}. Give every row a "
            "cluster; a row that stands alone needs a value of its own."
        )
    if (n_clusters := codes.max() + 1) < _FEW_CLUSTERS:
        warnings.warn(
            f"groups has only {n_clusters} values, and each stays on one side of every "
            "split, so the gaps will be very uncertain. It is for clusters such as "
            "households; a protected attribute goes in sensitive_features.",
            stacklevel=4,
        )
    return np.asarray(codes)
