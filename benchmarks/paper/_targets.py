"""The targets that the experiment is held to."""

from statistics import fmean

import numpy as np
import pandas as pd

from benchmarks.paper._published import PUBLISHED
from benchmarks.paper._searches import DELTA
from benchmarks.paper._trials import GAMMA, SMALL_GAMMA, Trial, by_cell

_GAP_WITHIN, _ACCURACY_WITHIN = 0.015, 0.005
_LARGE_GAP = 0.08
_TARGETED_SHARE = {GAMMA: 0.5, SMALL_GAMMA: 0.4}


def targets_table(trials: list[Trial]) -> pd.DataFrame:
    """For each target: its limit, the worst case found, and the cases that miss."""
    gap, accuracy, miscoverage = {}, {}, {}
    for key, cell in by_cell(trials).items():
        name = " ".join(key)
        miscoverage[name] = fmean(
            trial.searches["population", GAMMA].miscoverage for trial in cell
        )
        if key[0] == "Adult":
            gaps = [trial.pool.gap("population") for trial in cell]
            scores = [trial.pool.accuracy("population") for trial in cell]
            gap[name] = abs(np.mean(gaps) - PUBLISHED[key].gap)
            accuracy[name] = abs(np.mean(scores) - PUBLISHED[key].accuracy)

    rows = {
        "Adult: distance from the paper's mean gap": _judge(gap, _GAP_WITHIN),
        "Adult: distance from the paper's accuracy": _judge(accuracy, _ACCURACY_WITHIN),
    }
    large = [t for t in trials if t.pool.gap("measured").min() >= _LARGE_GAP]
    for gamma, limit in _TARGETED_SHARE.items():
        shares = {
            f"{t.population} {t.model} sample {t.repeat}": (
                t.searches["targeted", gamma].models
                / t.searches["anytime", gamma].models
            )
            for t in large
        }
        target = (
            f"targeted ÷ anytime at γ = {gamma}, pools with best gap ≥ {_LARGE_GAP}"
        )
        rows[target] = _judge(shares, limit)
    rows["population rule: miscoverage"] = _judge(miscoverage, DELTA)
    return pd.DataFrame(rows).T.rename_axis("target")


def _judge(values: dict[str, float], limit: float) -> dict[str, str]:
    missed = [name for name, value in values.items() if value > limit]
    return {
        "at most": f"{limit:g}",
        "worst": f"{max(values.values()):.3f}" if values else "",
        "met in": f"{len(values) - len(missed)} of {len(values)}",
        "missed in": ", ".join(missed),
    }
