"""Start a run: afresh, from the last `fit`, or from a checkpoint."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_random_state

from ldasearch.certificate._protocol import derive_seed
from ldasearch.search._baseline import measure_baseline
from ldasearch.search._checkpoint import Checkpoint
from ldasearch.search._data import Dataset
from ldasearch.search._draw import checksum, run_draw
from ldasearch.search._history import History, library_versions
from ldasearch.search._plan import Plan, make_plan
from ldasearch.search._run import Run
from ldasearch.search._scoring import decide, evaluate
from ldasearch.search._seeding import one_thread
from ldasearch.search._splits import FixedSplit

if TYPE_CHECKING:
    from ldasearch.search._search import LDASearchCV


def given_seed(search: "LDASearchCV") -> int | None:
    """Return `random_state` if it names one search; otherwise any may be resumed."""
    return (
        int(search.random_state) if isinstance(search.random_state, Integral) else None
    )


def last_fit(search: "LDASearchCV", identity: dict[str, str]) -> History | None:
    """Return a copy of the history that `warm_start` asks to go on from."""
    history: History | None = getattr(search, "_history", None)
    if history is None or not search.warm_start:
        return None
    if changed := history.differences(identity, given_seed(search)):
        raise ValueError(
            "warm_start goes on with the same search, but this one differs in: "
            f"{', '.join(changed)}. Only gamma and the budgets may change; set "
            "warm_start=False to start a new search."
        )
    return replace(history, stops=[*history.stops], outcomes=[*history.outcomes])


def start_run(
    search: "LDASearchCV",
    data: Dataset,
    identity: dict[str, str],
    in_memory: History | None,
    checkpoint: Checkpoint | None,
    check_interrupt: Callable[[], None],
) -> Run:
    """Split the data and measure the baseline, or pick up where a search left off."""
    history = _merge(in_memory, checkpoint.load() if checkpoint else None)
    if (seed := history.seed if history else given_seed(search)) is None:
        seed = int(check_random_state(search.random_state).randint(2**31))
    plan, audit_set = make_plan(search, data, seed)

    def kept(attribute: str, index: int | None) -> list[Any]:
        saved = checkpoint.load_model(index) if checkpoint else None
        return [getattr(search, attribute) if in_memory else None, saved]

    if history is None:
        baseline, criteria = measure_baseline(search, plan)
        decisions = _decisions(baseline, plan, derive_seed(seed, "baseline"))
        history = History(
            identity, seed, float(search.gamma), criteria, decisions, {}, [], []
        )
    else:
        # A frozen baseline is always the one given now, so that a swap is noticed.
        is_frozen = isinstance(search.baseline, FrozenEstimator)
        baseline = _recover(
            "the baseline",
            [] if is_frozen else kept("baseline_estimator_", None),
            refit=lambda: measure_baseline(search, plan)[0],
            decisions=lambda m: _decisions(m, plan, derive_seed(seed, "baseline")),
            expected=history.baseline_decisions,
        )
        if isinstance(plan.splits, FixedSplit):
            recorded = (
                history.criteria.baseline_score,
                history.criteria.baseline_disparity,
            )
            _check_figures(baseline, plan, plan.splits.validation, recorded)
    _note_versions(history, library_versions(search))

    run = Run(search, plan, audit_set, history, baseline, checkpoint)
    if run.accepted:
        index, criteria = run.best_index, history.criteria
        outcome = history.outcomes[index]
        run.incumbent = _recover(
            f"draw {index}, the best so far,",
            kept("best_estimator_", index),
            refit=lambda: run_draw(plan, criteria, index, math.inf).model,
            decisions=lambda model: _decisions(model, plan, outcome.draw.seed),
            expected=outcome.decisions,
        )
        draw = outcome.draw
        rows = plan.validation_of(draw.seed)
        _check_figures(run.incumbent, plan, rows, (draw.score, draw.disparity))
    check_interrupt()
    if checkpoint is not None:
        checkpoint.save_header(history)
        checkpoint.save_model(None, baseline)
        if run.accepted:
            checkpoint.save_model(run.best_index, run.incumbent)
        checkpoint.save_draws(history.outcomes)
    return run


def _merge(in_memory: History | None, on_disk: History | None) -> History | None:
    """Return the longer of two records of one search, with the looks of both."""
    if in_memory is None or on_disk is None:
        return in_memory or on_disk
    shared = zip(in_memory.outcomes, on_disk.outcomes, strict=False)
    if (
        (in_memory.seed, in_memory.criteria) != (on_disk.seed, on_disk.criteria)
        or in_memory.initial_gamma != on_disk.initial_gamma
        or any(ours.draw != theirs.draw for ours, theirs in shared)
    ):
        raise ValueError(
            "The checkpoint holds another search than the one that warm_start would "
            "go on with. Name a new folder, or set warm_start=False."
        )
    longer = max(on_disk, in_memory, key=lambda history: len(history.outcomes))
    return replace(longer, stops=sorted({*in_memory.stops, *on_disk.stops}))


def _decisions(model: Any, plan: Plan, seed: int) -> int:
    with one_thread():
        return checksum(decide(model, plan.validation_of(seed)))


def _recover(
    name: str,
    kept: list[Any],
    refit: Callable[[], Any],
    decisions: Callable[[Any], int],
    expected: int | None,
) -> Any:
    """Return the very model that was scored, fitting it again only if need be."""
    for model in kept:
        try:
            if model is not None and decisions(model) == expected:
                return model
        except Exception:
            # It was refitted by the user, or saved under other library versions.
            continue
    model = refit()
    if model is None or decisions(model) != expected:
        raise ValueError(
            f"The search cannot go on: {name} no longer makes the decisions that were "
            "recorded. Restore the models, code and library versions that the search "
            "began with, or start a new search."
        )
    return model


def _check_figures(
    model: Any, plan: Plan, rows: Dataset, recorded: tuple[float | None, float | None]
) -> None:
    """Refuse a scorer or a measure that has changed where no hash can see it."""
    with one_thread():
        tested = evaluate(model, rows, plan.scorer)
        found = tested.score, plan.measure(rows.cohort, tested.decisions)
    before = np.array(recorded, dtype=float)
    for name, old, new in zip(("scoring", "disparity"), before, found, strict=True):
        if not np.isclose(old, new, rtol=1e-6, atol=1e-12, equal_nan=True):
            raise ValueError(
                f"The search cannot go on: {name} gave {old:.6g} for one of its "
                f"models, and now gives {new:.6g}. Restore that function and the "
                "values that it uses, or start a new search."
            )


def _note_versions(history: History, versions: dict[str, str]) -> None:
    history.versions = dict(history.versions)
    for name, version in versions.items():
        earlier = history.versions.get(name, ())
        if version in earlier:
            continue
        history.versions[name] = (*earlier, version)
        if earlier:
            warnings.warn(
                f"The search began with {name} {earlier[0]} and now has {version}. "
                "The certificate will say so; start a new search if models may differ.",
                stacklevel=4,
            )
