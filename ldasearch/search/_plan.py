"""Everything about a search that is settled before any model is fitted."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn import get_config
from sklearn.metrics import get_scorer

from ldasearch.certificate._parts import Objective
from ldasearch.certificate._protocol import derive_seed
from ldasearch.disparity._measures import CustomMeasure, Measure, rows_behind_rates
from ldasearch.search._data import Dataset
from ldasearch.search._describe import describe
from ldasearch.search._preflight import (
    check_estimator_argument,
    check_frozen_labels,
    check_model,
    check_sampling,
    ranks_by_scores,
)
from ldasearch.search._recipe import Recipe
from ldasearch.search._splits import FixedSplit, Splits, set_aside

if TYPE_CHECKING:
    from ldasearch.search._search import LDASearchCV

N_BASELINE_SPLITS = 5


@dataclass(frozen=True)
class Plan:
    """What a worker needs to make any draw. The audit set is not part of it."""

    seed: int
    recipe: Recipe
    splits: Splits
    measure: Measure | CustomMeasure
    objective: Objective
    scorer: Any
    config: dict[str, Any]

    def validation_of(self, draw_seed: int) -> Dataset:
        """Return the rows that the draw with this seed is measured on."""
        return self.splits.validation_of(derive_seed(draw_seed, "split"))


def baseline_seeds(seed: int) -> list[int]:
    """Return the seeds of the fits that set the floor under a random splitter."""
    return [derive_seed(seed, "floor", index) for index in range(N_BASELINE_SPLITS)]


def baseline_of(search: "LDASearchCV") -> Any:
    """Return the estimator that the search has to beat."""
    return search.estimator if search.baseline is None else search.baseline


def make_plan(
    search: "LDASearchCV", data: Dataset, seed: int
) -> tuple[Plan, Dataset | None]:
    """Check the models, split the rows and fix the objective; return the audit set."""
    scorer = None if search.scoring is None else get_scorer(search.scoring)
    recipe = _check_models(search, data, scorer)
    splits, audit_set = set_aside(search, data, seed)
    measure, objective = _fix_objective(search, splits, seed)
    plan = Plan(seed, recipe, splits, measure, objective, scorer, get_config())
    return plan, audit_set


def _check_models(search: "LDASearchCV", data: Dataset, scorer: Any) -> Recipe:
    check_estimator_argument("estimator", search.estimator)
    check_estimator_argument("baseline", baseline_of(search))
    recipe = Recipe.of(search.estimator, search.param_distributions, data.pos_label)
    check_sampling(recipe)
    weighted, share = data.cohort.weights is not None, search.selection_rate
    check = partial(check_model, weighted=weighted, is_ranked=ranks_by_scores(scorer))
    for model in recipe.variants():
        check(model, role="estimator", has_cutoff=share is not None)
    baseline = recipe.baseline(baseline_of(search), 0)
    check(baseline, role="baseline", has_cutoff=share not in (None, "baseline"))
    check_frozen_labels(baseline, data.classes.tolist())
    return recipe


def _fix_objective(
    search: "LDASearchCV", splits: Splits, seed: int
) -> tuple[Measure | CustomMeasure, Objective]:
    groups, least = splits.training.cohort.groups, search.min_group_size
    given = search.reference_group
    reference = None if given is None else groups.find(given)

    seeds = baseline_seeds(seed)[: 1 if isinstance(splits, FixedSplit) else None]
    cohorts = (splits.validation_of(each).cohort for each in seeds)
    sizes = np.mean([rows_behind_rates(search.disparity, c) for c in cohorts], axis=0)
    size_of = {name: int(size) for name, size in zip(groups.names, sizes, strict=True)}
    used = tuple(np.flatnonzero(sizes >= least).tolist())
    left_out = {name: size for name, size in size_of.items() if size < least}

    remedy = "Merge groups, bring more rows, or lower min_group_size."
    if len(used) < 2:
        raise ValueError(
            f"A gap needs two groups with at least min_group_size={least} rows behind "
            f"their rates in the validation set, and these have {size_of}. {remedy}"
        )
    if reference is not None and reference not in used:
        raise ValueError(
            f"reference_group={given!r} has {int(sizes[reference])} rows behind its "
            f"rate in the validation set, under min_group_size={least}. {remedy}"
        )
    if left_out:
        warnings.warn(
            f"Groups with fewer than min_group_size={least} rows behind their rates in "
            f"the validation set are left out of the objective: {left_out}. {remedy}",
            stacklevel=4,
        )

    custom = callable(search.disparity)
    objective = Objective(
        measure="custom" if custom else str(search.disparity),
        function=describe(search.disparity) if custom else None,
        pos_label=str(splits.training.pos_label),
        groups=tuple(groups.names[code] for code in used),
        reference_group=None if reference is None else groups.names[reference],
        left_out=tuple(left_out),
        min_group_size=int(least),
    )
    if callable(search.disparity):
        return CustomMeasure(search.disparity, used, reference), objective
    return Measure(search.disparity, used, reference), objective
