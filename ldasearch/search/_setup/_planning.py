"""Make the plan of a search from its options and its data."""

from dataclasses import replace
from functools import partial
from typing import Any

from sklearn import get_config
from sklearn.metrics import get_scorer

from ldasearch.disparity._measures import CustomMeasure, Measure
from ldasearch.models._nesting import nested
from ldasearch.models._reduction import ReductionClassifier
from ldasearch.search._dataset import Dataset
from ldasearch.search._guide._guide import check_steerable
from ldasearch.search._options import Options
from ldasearch.search._plan import Plan, Splits
from ldasearch.search._setup._arguments import check_baseline_arguments, for_baseline
from ldasearch.search._setup._objective import fix_objective
from ldasearch.search._setup._preflight import (
    check_estimator_argument,
    check_frozen_baseline,
    check_model,
    check_sampling,
    ranks_by_scores,
)
from ldasearch.search._setup._production import check_column_sets_a_floor
from ldasearch.search._setup._splits import set_aside
from ldasearch.search._training._recipe import Recipe


def make_plan(
    options: Options, data: Dataset, seed: int
) -> tuple[Plan, Dataset | None]:
    """Check the models, split the rows and fix the objective; return the audit set."""
    scorer = None if options.scoring is None else get_scorer(options.scoring)
    recipe = _check_models(options, data, scorer)
    splits, audit_set = set_aside(options, data, seed)
    measure, objective = fix_objective(options, splits, seed)
    splits = _with_comparisons(splits, measure)
    plan = Plan(seed, recipe, splits, measure, objective, scorer, get_config())
    return plan, audit_set


def _check_models(options: Options, data: Dataset, scorer: Any) -> Recipe:
    check_estimator_argument("estimator", options.estimator)
    check_estimator_argument("baseline", options.model_to_beat)
    recipe = Recipe.of(options.estimator, options.param_distributions, data.pos_label)
    if options.attributes:
        recipe = replace(recipe, disparity=options.disparity)
    check_sampling(recipe)
    if options.n_guided:
        check_steerable(recipe)
    weighted, share = data.cohort.weights is not None, options.selection_rate
    check = partial(check_model, weighted=weighted, is_ranked=ranks_by_scores(scorer))
    for model in recipe.variants():
        check(
            model,
            role="estimator",
            has_cutoff=share is not None,
            params=data.fit_params,
            is_guided=bool(options.n_guided),
        )
        if any(isinstance(part, ReductionClassifier) for part in nested(model)):
            for partition in data.cohort.groups.partitions:
                partition.check_labelled()
    if data.baseline_scores is None:
        baseline = recipe.baseline(options.model_to_beat, 0)
        has_cutoff = share not in (None, "baseline")
        params = for_baseline(baseline, data).fit_params
        check(baseline, role="baseline", has_cutoff=has_cutoff, params=params)
        check_frozen_baseline(baseline, data.X, data.classes.tolist())
        if options.baseline is not None:
            check_baseline_arguments(baseline, data)
    else:
        check_column_sets_a_floor(options, data, scorer)
    return recipe


def _with_comparisons(splits: Splits, measure: Measure | CustomMeasure) -> Splits:
    """Have training see only the comparisons that are large enough to measure."""
    rows = splits.training
    if not rows.cohort.groups.attributes:
        return splits
    groups = replace(rows.cohort.groups, comparisons=measure.comparisons)
    rows = replace(rows, cohort=replace(rows.cohort, groups=groups))
    return replace(splits, training=rows)
