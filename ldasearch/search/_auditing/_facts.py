"""The parts of a certificate that describe the winner, the procedure and the data."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from ldasearch.certificate._parts import (
    Criteria,
    Data,
    Draw,
    Procedure,
    Winner,
)
from ldasearch.certificate._protocol import derive_seed
from ldasearch.disparity._cohort import NO_OUTCOME
from ldasearch.disparity._errors import standard_error
from ldasearch.disparity._estimates import defined
from ldasearch.models._forwarding import takes_groups
from ldasearch.models._mask import RandomFeatureMask
from ldasearch.models._reduction import ReductionClassifier
from ldasearch.search._auditing._protected import protected_features
from ldasearch.search._dataset import Dataset
from ldasearch.search._history import Outcome
from ldasearch.search._options import Options
from ldasearch.search._plan import FixedSplit, Plan
from ldasearch.search._training._describe import describe
from ldasearch.search._training._scoring import checksum, decide
from ldasearch.search._training._seeding import parts, seed_names

_SETTINGS = (
    "selection_rate",
    "rate_tolerance",
    "tolerance",
    "min_score",
    "audit_size",
    "cv",
    "validation_size",
    "subsample",
    "max_iter",
    "max_time",
)


def describe_winner(
    plan: Plan,
    criteria: Criteria,
    index: int,
    outcome: Outcome,
    model: Any,
    params: dict[str, Any],
) -> Winner:
    """Look at the incumbent once more on its validation set."""
    rows = plan.validation_of(outcome.draw.seed)
    decisions = decide(model, rows)
    seed = derive_seed(plan.seed, "bootstrap")
    error, group = standard_error(plan.measure, rows.cohort, decisions, seed)
    is_noisy = group is not None and 3 * error > (outcome.draw.disparity or 0)

    # Other company and another order: those selected alone, and then the others.
    batches = (np.flatnonzero(side)[::-1][:200] for side in (decisions, ~decisions))
    is_steady = all(
        np.array_equal(decide(model, rows.take(batch)), decisions[batch])
        for batch in batches
        if batch.size
    )
    fitted = list(_fitted_parts(model))
    masks = (part for part in fitted if isinstance(part, RandomFeatureMask))
    has_cutoff = criteria.selection_rate is not None
    return Winner(
        index=index,
        params={name: describe(value) for name, value in params.items()},
        standard_error=defined(error),
        noisy_group=rows.cohort.groups.names[group or 0] if is_noisy else None,
        cutoff=model.threshold if has_cutoff else None,
        masked_features=tuple(
            dict.fromkeys(
                str(name)
                for mask in masks
                for name in getattr(mask, "masked_features_", ())
            )
        ),
        decides_by_lot=any(
            isinstance(part, ReductionClassifier) and len(part.weights_) > 1
            for part in fitted
        ),
        depends_on_batch=not is_steady,
        changed=checksum(decisions) != outcome.decisions,
    )


def _fitted_parts(model: Any) -> Iterator[Any]:
    """Yield the estimators in a fitted model, with the clones that wrappers fitted."""
    for part, _ in parts(model, frozen=True):
        yield part
        state = getattr(part, "__dict__", {})
        if isinstance(part, ReductionClassifier):
            yield from _fitted_parts(state.get("estimators_"))
        for name in ("estimator_", "best_estimator_", "transformers_"):
            yield from _fitted_parts(state.get(name))


def describe_procedure(options: Options, plan: Plan, data: Dataset) -> Procedure:
    """Say how draws are made, and what they get to know of the groups."""
    variants = list(plan.recipe.variants())
    seeded = {
        type(part).__name__: None
        for part, params in parts(variants)
        if seed_names(part, params) and not isinstance(part, ReductionClassifier)
    }
    varied = [f"the seed of {name}" for name in seeded]
    if not isinstance(plan.splits, FixedSplit):
        varied.append("the split into training and validation rows")
    elif options.subsample < 1:
        percent = 100 * float(options.subsample)
        varied.append(f"the {percent:g}% of the training rows used")
    sampled = sorted({name for space in plan.recipe.spaces for name in space})
    later = {
        "harm_tolerance": options.attributes,
        "missing_outcome": options.missing_outcome != "raise",
        "n_guided": options.n_guided,
    }
    settings = [*_SETTINGS, *(name for name, is_used in later.items() if is_used)]
    return Procedure(
        estimator=describe(options.estimator),
        param_distributions=describe(options.param_distributions) if sampled else None,
        baseline=describe(options.model_to_beat)
        if (column := _kind_of_column(data)) is None
        else f"the {column} of the model in production",
        varied=(*varied, *(f"the parameter {name}" for name in sampled)),
        settings={name: describe(getattr(options, name)) for name in settings},
        trained_on_groups=any(map(takes_groups, variants))
        or any("sensitive_features" in name for name in data.fit_params),
        protected_features=protected_features(data.X, data.cohort.groups),
    )


def describe_data(plan: Plan, data: Dataset, winner: Draw) -> Data:
    """Give the sizes and the hash of the data."""
    splits, cohort = plan.splits, data.cohort
    shape: Any = getattr(data.X, "shape", ())
    return Data(
        hash=data.hash,
        n_rows=len(data),
        n_training=len(splits.training),
        n_validation=len(plan.validation_of(winner.seed)),
        n_unknown=cohort.groups.n_unknown,
        sensitive_features=cohort.groups.columns,
        weighted=cohort.weights is not None,
        clustered=cohort.clusters is not None,
        n_features=shape[1] if len(shape) == 2 else None,
        n_no_outcome=int(np.sum(cohort.outcomes == NO_OUTCOME)),
        baseline_column=_kind_of_column(data),
    )


def _kind_of_column(data: Dataset) -> Literal["scores", "decisions"] | None:
    if data.baseline_scores is None:
        return None
    return "decisions" if data.baseline_scores.dtype == bool else "scores"
