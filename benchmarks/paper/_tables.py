"""The tables. Each ± is a standard error over samples."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from benchmarks.paper._pools import AUDIT_ROWS, Pool
from benchmarks.paper._published import PUBLISHED
from benchmarks.paper._searches import (
    DELTA,
    chance_of_winning,
    gap_interval,
    oracle_models,
)
from benchmarks.paper._trials import (
    GAMMA,
    LARGE_AUDIT_SETS,
    RULES,
    SMALL_GAMMA,
    Trial,
    by_cell,
)

SEARCH_LENGTH = 60


def models_table(trials: list[Trial]) -> pd.DataFrame:
    """Population gap, accuracy and the anytime rule's miscoverage, with the paper's."""
    rows = {}
    for key, cell in by_cell(trials).items():
        paper = PUBLISHED[key]
        gaps = [trial.pool.gap("population") for trial in cell]
        accuracy = [trial.pool.accuracy("population").mean() for trial in cell]
        rows[key] = {
            "samples × models": f"{len(cell)} × {len(cell[0].pool):,}",
            "gap": _mean(np.mean(gaps, axis=1)),
            "sd in a pool": _number(np.sqrt(np.var(gaps, axis=1, ddof=1).mean())),
            "paper's gap (sd)": f"{paper.gap:.3f} ({paper.sd:.3f})",
            "accuracy": _mean(accuracy),
            "paper's accuracy": _number(paper.accuracy),
            "miscoverage": _mean(
                trial.searches["anytime", GAMMA].miscoverage for trial in cell
            ),
            "paper's miscoverage": _number(paper.miscoverage),
        }
    return _table(rows)


def paired_table(trials: list[Trial]) -> pd.DataFrame:
    """Adult's gaps with the luck of the samples taken out, by pairing with LR."""
    cells = by_cell([trial for trial in trials if trial.population == "Adult"])
    gaps = {
        key: np.array([trial.pool.gap("population").mean() for trial in cell])
        for key, cell in cells.items()
    }
    logistic = gaps["Adult", "LR"]
    rows = {
        key: {
            "sd between samples": _number(gap.std(ddof=1) if len(gap) > 1 else None),
            "LR on the same samples": _number(logistic[: len(gap)].mean()),
            "gap less LR's": _mean(gap - logistic[: len(gap)]),
            "in the paper": _number(PUBLISHED[key].gap - PUBLISHED["Adult", "LR"].gap),
        }
        for key, gap in gaps.items()
    }
    return _table(rows)


def stopping_table(trials: list[Trial], gamma: float) -> pd.DataFrame:
    """Mean number of models until each rule stops, and until the oracle does."""
    rows = {}
    for key, cell in by_cell(trials).items():
        measured = [trial.pool.gap("measured") for trial in cell]
        models = {
            rule: [trial.searches[rule, gamma].models for trial in cell]
            for rule in RULES
        }
        rows[key] = {
            "best gap": _number(np.min(measured, axis=1).mean()),
            "oracle": _mean((oracle_models(gaps, gamma) for gaps in measured), 1),
            **{rule: _mean(models[rule], 0) for rule in RULES},
            "targeted ÷ anytime": _number(
                sum(models["targeted"]) / sum(models["anytime"]), 2
            ),
        }
    return _table(rows)


def miscoverage_table(trials: list[Trial]) -> pd.DataFrame:
    """Share of searches in which the true gain rose above each rule's bound."""
    rows = {}
    for key, cell in by_cell(trials).items():
        searches = {rule: [t.searches[rule, GAMMA] for t in cell] for rule in RULES}
        anytime = searches["anytime"]
        rows[key] = {
            **{rule: _mean(s.miscoverage for s in searches[rule]) for rule in RULES},
            "anytime, measured gap": _mean(s.measured_miscoverage for s in anytime),
            "worst sample: anytime, population": ", ".join(
                _number(max(s.miscoverage for s in searches[rule]), 2)
                for rule in ("anytime", "population")
            ),
        }
    return _table(rows)


def cost_table(trials: list[Trial]) -> pd.DataFrame:
    """Stops with a true gain of γ or more, and the models it takes to avoid them."""
    rows = {}
    for key, cell in by_cell(trials).items():
        searches = {
            rule: [trial.searches[rule, GAMMA] for trial in cell]
            for rule in ("anytime", "targeted", "population")
        }
        models = {
            "anytime": searches["anytime"],
            f"population, {AUDIT_ROWS} audit rows": searches["population"],
            f"population, {AUDIT_ROWS * LARGE_AUDIT_SETS:,} audit rows": [
                trial.large_audit for trial in cell
            ],
        }
        rows[key] = {
            f"wrong stops: {rule}": _mean(s.wrong_stop for s in each)
            for rule, each in searches.items()
        } | {
            f"models: {name}": _mean((s.models for s in each), 0)
            for name, each in models.items()
        }
    return _table(rows)


def gain_table(trials: list[Trial]) -> pd.DataFrame:
    """What the winner of a search gains on the population, under each split scheme."""
    rows = {}
    for key, searches in _compare_schemes(trials).items():
        paper, default = searches["paper"], searches["default"]
        rows[key] = {
            "samples": str(len(searches)),
            "true gain: paper": _mean(paper["gain"]),
            "true gain: default": _mean(default["gain"]),
            "default less paper": _mean(default["gain"] - paper["gain"]),
            "share of possible: paper, default": ", ".join(
                f"{scheme['gain'].mean() / scheme['possible'].mean():.0%}"
                for scheme in (paper, default)
            ),
            "winner's gap: default less paper": _mean(default["gap"] - paper["gap"]),
            "winner's accuracy: default less paper": _mean(
                default["accuracy"] - paper["accuracy"]
            ),
        }
    return _table(rows)


def error_table(trials: list[Trial]) -> pd.DataFrame:
    """The winner's reported gap less its true gap: the mean, and root mean square."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for key, searches in _compare_schemes(trials).items():
        paper, default = searches["paper"], searches["default"]
        rows[key] = {}
        for name, scheme, reported in [
            ("paper's test set", paper, "measured"),
            ("validation set", default, "measured"),
            ("audit set", default, "audit"),
        ]:
            rows[key][f"{name}: bias"] = _mean(scheme[f"{reported} error"])
            rows[key][f"{name}: RMSE"] = _number(
                np.sqrt(scheme[f"{reported} squared error"].mean())
            )
        rows[key]["audit interval covers"] = _number(default["covered"].mean(), 2)
    return _table(rows)


def pool_size_table(trials: list[Trial]) -> pd.DataFrame:
    """The oracle and the anytime rule on the same pools, cut to fewer models."""
    rows = {}
    for key, cell in by_cell(trials).items():
        for n in cell[0].cuts:
            measured = [trial.pool.head(n).gap("measured") for trial in cell]
            rows[(*key, n)] = {
                "best gap": _number(np.min(measured, axis=1).mean()),
                **{
                    f"oracle, γ = {gamma}": _mean(
                        (oracle_models(gaps, gamma) for gaps in measured), 1
                    )
                    for gamma in (GAMMA, SMALL_GAMMA)
                },
                f"anytime, γ = {GAMMA}": _mean((t.cuts[n].models for t in cell), 0),
                "miscoverage": _mean(t.cuts[n].miscoverage for t in cell),
            }
    return _table(rows, index=("data", "model", "pool"))


def to_markdown(table: pd.DataFrame) -> str:
    table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _compare_schemes(trials: list[Trial]) -> dict[tuple[str, str], pd.DataFrame]:
    """Return a row for each sample, by cell and then over all cells."""
    rows = {}
    for trial in trials:
        if trial.default_pool is not None:
            n_draws = min(SEARCH_LENGTH, len(trial.default_pool), len(trial.pool))
            rows[trial.population, trial.model, trial.repeat] = pd.concat(
                {
                    "paper": _winner(trial.pool, n_draws, audited=False),
                    "default": _winner(trial.default_pool, n_draws, audited=True),
                }
            )
    searches = pd.DataFrame(rows).T
    # Model classes share their samples, so it is samples that are independent.
    overall = searches.groupby(level=[0, 2]).mean()
    return dict(iter(searches.groupby(level=[0, 1], sort=False))) | {
        ("all", "all"): overall
    }


def _winner(pool: Pool, n_draws: int, *, audited: bool) -> pd.Series:
    """Return expected values for the best of `n_draws` models."""
    true = pool.gap("population")
    values = {
        "gap": true,
        "gain": true.mean() - true,
        "accuracy": pool.accuracy("population"),
    }
    for rows in ("measured", "audit") if audited else ("measured",):
        values[f"{rows} error"] = pool.gap(rows) - true
        values[f"{rows} squared error"] = (pool.gap(rows) - true) ** 2
    if audited:
        lower, upper = np.transpose(
            [
                gap_interval(c["selected"], c["total"], DELTA)
                for c in pool.records["audit"]
            ]
        )
        values["covered"] = (lower <= true) & (true <= upper)
    weights = chance_of_winning(pool.gap("measured"), n_draws)
    means = {name: weights @ value for name, value in values.items()}
    return pd.Series(
        means | {"possible": chance_of_winning(true, n_draws) @ values["gain"]}
    )


def _table(rows: dict, index: tuple[str, ...] = ("data", "model")) -> pd.DataFrame:
    return pd.DataFrame(rows).T.rename_axis(index)


def _mean(per_sample: Iterable[float], digits: int = 3) -> str:
    values = np.fromiter(per_sample, float)
    if not values.any():
        return "0"
    mean = _number(values.mean(), digits)
    if len(values) == 1:
        return mean
    return f"{mean} ± {_number(values.std(ddof=1) / np.sqrt(len(values)), digits)}"


def _number(value: float | None, digits: int = 3) -> str:
    return "" if value is None else f"{value:z,.{digits}f}".replace("-", "−")
