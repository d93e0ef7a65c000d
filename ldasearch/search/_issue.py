"""Write the certificate of a run, and warn of what weakens it."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from ldasearch.certificate import Certificate
from ldasearch.certificate._parts import Data, IncumbentAudit, Procedure, Winner
from ldasearch.certificate._protocol import audit_level, count_families, derive_seed
from ldasearch.disparity import standard_error
from ldasearch.models._forwarding import takes_groups
from ldasearch.models._mask import RandomFeatureMask
from ldasearch.models._reduction import ReductionClassifier
from ldasearch.search._audit import audit
from ldasearch.search._data import Dataset
from ldasearch.search._describe import describe
from ldasearch.search._draw import checksum
from ldasearch.search._plan import baseline_of
from ldasearch.search._run import Run
from ldasearch.search._scoring import decide, finite
from ldasearch.search._seeding import one_thread, parts, seed_names
from ldasearch.search._splits import FixedSplit
from ldasearch.stopping import describe_assumptions, rule_to_dict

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


def issue_certificate(run: Run, data: Dataset) -> Certificate:
    """Audit the incumbent, and return the record of the run."""
    history, stopper, draws = run.history, run.stopper, run.draws
    earlier_stops = tuple(stop for stop in history.stops if stop != len(draws))
    looks = len(earlier_stops) + 1
    findings = None
    with one_thread():
        winner = describe_winner(run)
        if run.audit_set is not None:
            alpha = audit_level(stopper, looks)
            findings = audit(
                run.plan, run.audit_set, run.incumbent, run.baseline, alpha, looks
            )
    decisions = {history.outcomes[index].decisions for index in run.accepted}
    return Certificate(
        certified=bool(stopper.done),
        bound=float(stopper.bound),
        gamma=float(stopper.gamma),
        delta=float(stopper.delta),
        rule=stopper.rule.name,
        stop_reason=run.stop_reason or "interrupted",
        n_accepted=len(run.accepted),
        n_rejected=len(draws) - len(run.accepted),
        disparity=stopper.best_loss or 0.0,
        audit=findings,
        assumptions=describe_assumptions(stopper.rule),
        rule_options=rule_to_dict(stopper.rule),
        initial_gamma=history.initial_gamma,
        earlier_stops=earlier_stops,
        identical_decisions=len(run.accepted) > 1 and len(decisions) == 1,
        seed=history.seed,
        objective=run.plan.objective,
        criteria=history.criteria,
        procedure=_describe_procedure(run, data),
        data=_describe_data(run, data),
        winner=winner,
        families=count_families(draws),
        versions=dict(history.versions),
        incumbents=tuple(
            IncumbentAudit(index, outcome.audit_counts)
            for index, outcome in enumerate(history.outcomes)
            if outcome.audit_counts is not None
        ),
        draws=draws,
    )


def describe_winner(run: Run) -> Winner:
    """Look at the incumbent once more on its validation set."""
    plan, model = run.plan, run.incumbent
    outcome = run.history.outcomes[run.best_index]
    rows = plan.validation_of(outcome.draw.seed)
    decisions = decide(model, rows)
    seed = derive_seed(plan.seed, "bootstrap")
    error, group = standard_error(plan.measure, rows.cohort, decisions, seed)
    is_noisy = group is not None and 3 * error > (outcome.draw.disparity or 0)

    # Other company and another order: those selected alone, and then the others.
    batches = (np.flatnonzero(side)[::-1][:200] for side in (decisions, ~decisions))
    is_steady = checksum(decisions) == outcome.decisions and all(
        np.array_equal(decide(model, rows.take(batch)), decisions[batch])
        for batch in batches
        if batch.size
    )
    fitted = list(_fitted_parts(model))
    masks = (part for part in fitted if isinstance(part, RandomFeatureMask))
    params = plan.recipe.params(outcome.draw.seed)
    has_cutoff = run.history.criteria.selection_rate is not None
    return Winner(
        index=run.best_index,
        params={name: describe(value) for name, value in params.items()},
        standard_error=finite(error),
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


def _describe_procedure(run: Run, data: Dataset) -> Procedure:
    search, plan = run.search, run.plan
    variants = list(plan.recipe.variants())
    seeded = {
        type(part).__name__: None
        for part, params in parts(variants)
        if seed_names(part, params) and not isinstance(part, ReductionClassifier)
    }
    varied = [f"the seed of {name}" for name in seeded]
    if not isinstance(plan.splits, FixedSplit):
        varied.append("the split into training and validation rows")
    elif search.subsample < 1:
        varied.append(f"the {100 * search.subsample:g}% of the training rows used")
    sampled = sorted({name for space in plan.recipe.spaces for name in space})
    return Procedure(
        estimator=describe(search.estimator),
        param_distributions=describe(search.param_distributions) if sampled else None,
        baseline=describe(baseline_of(search)),
        varied=(*varied, *(f"the parameter {name}" for name in sampled)),
        settings={name: describe(getattr(search, name)) for name in _SETTINGS},
        trained_on_groups=any(map(takes_groups, variants))
        or any("sensitive_features" in name for name in data.fit_params),
        protected_features=data.protected_features(),
    )


def _describe_data(run: Run, data: Dataset) -> Data:
    splits, cohort = run.plan.splits, data.cohort
    winner = run.history.outcomes[run.best_index].draw
    return Data(
        hash=run.history.identity["data"],
        n_rows=len(data),
        n_training=len(splits.training),
        n_validation=len(run.plan.validation_of(winner.seed)),
        n_unknown=int(np.sum(cohort.groups.codes < 0)),
        sensitive_features=cohort.groups.columns,
        weighted=cohort.weights is not None,
        clustered=cohort.clusters is not None,
    )


def warn_of_weaknesses(certificate: Certificate, run: Run) -> None:
    """Warn of each thing that a caller who prints no certificate should not miss."""
    for message, category in _weaknesses(certificate, run):
        warnings.warn(message, category, stacklevel=3)


def _weaknesses(c: Certificate, run: Run) -> Iterator[tuple[str, type[Warning]]]:
    if n_failed := sum(family.n_failed for family in c.families):
        cause = (
            f"The first error was {run.failure.error!r}; see error_score='raise'."
            if run.failure
            else "Those without an error had an undefined score or disparity."
        )
        message = (
            f"{n_failed} of {len(c.draws)} draws failed and were rejected. {cause}"
        )
        yield message, FitFailedWarning
    if c.stop_reason in ("max_iter", "max_time"):
        message = (
            f"The search is not certified: {c.stop_reason} ran out with the bound at "
            f"{c.bound:.3g}, and gamma is {c.gamma:g}. Raise {c.stop_reason} and go on "
            "with warm_start=True or the same checkpoint."
        )
        yield message, ConvergenceWarning
    if c.stop_reason == "refuted":
        message = (
            f"The search is not certified: a loss of {c.disparity:.4g} refutes the "
            f"assumption {run.stopper.rule.assumption!r}. Search again without it."
        )
        yield message, UserWarning
    if c.identical_decisions:
        message = (
            "Every accepted draw made the same decisions, so the certificate is true "
            "but empty. Randomise something that matters: set subsample below 1, give "
            "param_distributions, or use GapPenalizedClassifier or RandomFeatureMask."
        )
        yield message, UserWarning
    if c.winner.depends_on_batch:
        message = (
            "The chosen model decides differently for the same row in another batch, "
            "so the certificate may not hold when it is used. Make predict "
            "deterministic, and have no step learn from the rows that it transforms."
        )
        yield message, UserWarning
