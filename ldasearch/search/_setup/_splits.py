"""Divide the rows into an audit set, validation rows and training rows."""

from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit
from sklearn.utils.metadata_routing import get_routing_for_object

from ldasearch.certificate._protocol import derive_seed
from ldasearch.search._dataset import Dataset
from ldasearch.search._options import Options
from ldasearch.search._plan import (
    FixedSplit,
    Random,
    RandomSplit,
    Rows,
    Splits,
    check_apart,
)
from ldasearch.search._setup._leaks import check_audit_is_clean
from ldasearch.search._training._seeding import is_shuffling_splitter


def set_aside(
    options: Options, data: Dataset, seed: int
) -> tuple[Splits, Dataset | None]:
    """Set the audit rows aside, and return how draws share out the others."""
    cv, cohort = options.cv, data.cohort
    rng = Random(derive_seed(seed, "audit"))
    everyone = np.arange(len(data))
    is_predefined = isinstance(cv, PredefinedSplit)
    if is_predefined:
        training, pool = _predefined_rows(cv, data)
    else:
        _check_splitter(cv, clustered=cohort.clusters is not None)
        pool = everyone

    # Not by label: the audit's intervals take each group's rows to be a plain sample.
    audit, rest = _sample(pool, options.audit_size, cohort.groups.strata, data, rng)
    if options.audit_size:
        _check_size("audit set", audit, "Raise audit_size, or set it to 0")
        check_audit_is_clean([options.estimator, options.baseline], data, audit, pool)
    audit_set = data.take(audit) if options.audit_size else None
    if cv is not None and not is_predefined:
        return RandomSplit(data.take(rest), cv), audit_set

    if is_predefined:
        validation = rest
    else:
        strata = 3 * cohort.groups.strata + cohort.outcomes
        validation, training = _sample(rest, options.validation_size, strata, data, rng)
    _check_size("validation set", validation, "Raise validation_size")
    _check_size("training set", training, "Lower audit_size or validation_size")
    fixed = FixedSplit(data.take(training), data.take(validation), options.subsample)
    return fixed, audit_set


def _sample(
    rows: Rows, share: float, strata: Rows, data: Dataset, rng: Random
) -> tuple[Rows, Rows]:
    """Return a share of the rows in each stratum, in whole clusters, and the rest.

    Units are shuffled within strata and taken at even steps, which unlike
    `train_test_split` copes with clusters and with strata of one.
    """
    clusters = data.cohort.clusters
    units = rows if clusters is None else clusters[rows]
    _, first, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
    keys = strata[rows][first].astype(np.int64) * len(first)
    order = np.argsort(keys + rng.permutation(len(first)))
    steps = np.floor(share * np.arange(len(first) + 1) + rng.uniform())
    taken = np.zeros(len(first), dtype=bool)
    taken[order] = np.diff(steps) > 0
    return rows[taken[unit_of_row]], rows[~taken[unit_of_row]]


def _check_size(name: str, rows: Rows, remedy: str) -> None:
    if not len(rows):
        raise ValueError(
            f"The {name} would have no rows. {remedy}, or bring more data."
        )


def _check_splitter(cv: Any, *, clustered: bool) -> None:
    if cv is None:
        return
    if not is_shuffling_splitter(cv):
        raise ValueError(
            f"cv must give each draw a random split, which {type(cv).__name__} does "
            "not. Use None for one validation set, a shuffling splitter such as "
            "ShuffleSplit(test_size=0.3), or a PredefinedSplit with one test fold."
        )
    if not hasattr(cv, "get_metadata_routing"):
        return
    uses_groups = bool(get_routing_for_object(cv).consumes("split", ["groups"]))
    if clustered and not uses_groups:
        raise ValueError(
            f"cv={type(cv).__name__} ignores groups, so it would put a cluster on "
            "both sides of a split. Use GroupShuffleSplit, or cv=None."
        )
    if uses_groups and not clustered:
        raise ValueError(
            f"cv={type(cv).__name__} needs each row's cluster: pass groups to fit."
        )


def _predefined_rows(cv: PredefinedSplit, data: Dataset) -> tuple[Rows, Rows]:
    if len(cv.test_fold) != len(data):
        raise ValueError(
            f"The PredefinedSplit covers {len(cv.test_fold)} rows but X has "
            f"{len(data)}. Index it on all the rows that are passed to fit."
        )
    if cv.get_n_splits() != 1:
        raise ValueError(
            f"The PredefinedSplit has {cv.get_n_splits()} test folds and needs one: "
            "mark training rows with -1 and held-out rows with 0."
        )
    train, test = next(cv.split())
    if data.cohort.clusters is not None:
        check_apart(data.cohort.clusters, train, test)
    return train, test
