"""Check ``baseline_scores``, the column that stands for the model in production."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats
from sklearn.metrics import get_scorer

from ldasearch.disparity._alignment import is_reordered
from ldasearch.disparity._cohort import Cohort
from ldasearch.search._cautions import caution
from ldasearch.search._options import Options
from ldasearch.search._setup._preflight import ranks_by_scores


def check_baseline_scores(
    options: Options, given: Any, X: Any, cohort: Cohort
) -> NDArray[Any] | None:
    """Return the column as floats, or as booleans if it holds decisions."""
    if given is None:
        return None
    if options.baseline is not None:
        raise ValueError(
            "baseline and baseline_scores both name the model to beat. Pass only one."
        )
    if is_reordered(given, X):
        raise ValueError(
            "The index of baseline_scores has the same labels as that of X in another "
            "order, and rows are matched by position. Pass "
            "baseline_scores.loc[X.index] to match by label, or "
            "baseline_scores.to_numpy() to match by position."
        )
    scores = _read(given, len(cohort))
    if scores.dtype == bool:
        _check_decisions_set_a_floor(options, cohort)
    elif len(pd.unique(scores)) <= 2:
        raise ValueError(
            "baseline_scores has at most two distinct values. If they are decisions, "
            "pass booleans that are True for the favourable one, as in "
            "baseline_scores=(decision == 1)."
        )
    elif options.selection_rate in (None, "baseline"):
        raise ValueError(
            "baseline_scores holds scores, which need a cut-off. Set selection_rate to "
            "the share that you select, as a number, or pass the decisions as booleans."
        )
    _check_direction(scores, cohort)
    return scores


def _read(given: Any, n_rows: int) -> NDArray[Any]:
    values = np.asarray(given)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"baseline_scores has shape {values.shape} but X has {n_rows} rows. Pass "
            "one value for each row; of predict_proba, the favourable label's column."
        )
    column = pd.Series(values.ravel())
    if (missing := np.flatnonzero(column.isna() | column.isin([np.inf, -np.inf]))).size:
        raise ValueError(
            f"baseline_scores is missing or infinite for {missing.size:,} rows, the "
            f"first at position {missing[0]}. Drop those rows, or give them the lowest "
            "score if that is how they are treated."
        )
    values = column.infer_objects().to_numpy()
    if values.dtype.kind not in "biuf":
        raise ValueError(
            "baseline_scores must hold numbers, higher being more favourable, or "
            f"booleans, got {pd.api.types.infer_dtype(column)} values. Convert them."
        )
    return values.astype(bool if values.dtype == bool else float)


def _check_decisions_set_a_floor(options: Options, cohort: Cohort) -> None:
    if options.scoring is not None and ranks_by_scores(get_scorer(options.scoring)):
        cause = "this scoring needs scores"
    elif cohort.has_outcome is not None:
        cause = "outcomes are known only for the rows that those decisions let through"
    else:
        return
    if options.min_score is None:
        raise ValueError(
            f"baseline_scores holds decisions, which give no fair floor, as {cause}. "
            "Set min_score, or pass the scores behind the decisions."
        )
    caution(
        "The baseline is known only by its decisions, so its score cannot fairly be "
        f"compared with the chosen model's: {cause}."
    )


def _check_direction(scores: NDArray[Any], cohort: Cohort) -> None:
    known = slice(None) if cohort.has_outcome is None else cohort.has_outcome
    scores, truth = scores[known].astype(float), cohort.truth[known]
    if np.ptp(scores) == 0:
        return
    test = stats.mannwhitneyu(
        scores[truth], scores[~truth], alternative="less", method="asymptotic"
    )
    if test.pvalue < 0.01:
        auc = test.statistic / truth.sum() / (~truth).sum()
        raise ValueError(
            "baseline_scores runs the wrong way: it is lower for the rows with the "
            f"favourable outcome (AUC {auc:.2f}). If it is a risk, negate it (~ for "
            "decisions); otherwise check that pos_label is the favourable label."
        )
