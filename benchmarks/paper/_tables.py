"""The tables. Each ± is a standard error over samples."""

import numpy as np
import pandas as pd

from benchmarks.markdown import mean_and_error, number
from benchmarks.paper._pools import AUDIT_ROWS, Pool
from benchmarks.paper._published import PUBLISHED
from benchmarks.paper._searches import (
    DELTA,
    chance_of_winning,
    gap_interval,
    oracle_models,
)
from benchmarks.paper._trials import (
    AUDIT_RULES,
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
            "gap": mean_and_error(np.mean(gaps, axis=1)),
            "sd in a pool": number(np.sqrt(np.var(gaps, axis=1, ddof=1).mean())),
            "paper's gap (sd)": f"{paper.gap:.3f} ({paper.sd:.3f})",
            "accuracy": mean_and_error(accuracy),
            "paper's accuracy": number(paper.accuracy),
            "miscoverage": mean_and_error(
                trial.searches["anytime", GAMMA].miscoverage for trial in cell
            ),
            "paper's miscoverage": number(paper.miscoverage),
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
            "sd between samples": number(gap.std(ddof=1) if len(gap) > 1 else None),
            "LR on the same samples": number(logistic[: len(gap)].mean()),
            "gap less LR's": mean_and_error(gap - logistic[: len(gap)]),
            "in the paper": number(PUBLISHED[key].gap - PUBLISHED["Adult", "LR"].gap),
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
            "best gap": number(np.min(measured, axis=1).mean()),
            "oracle": mean_and_error(
                (oracle_models(gaps, gamma) for gaps in measured), 1
            ),
            **{rule: mean_and_error(models[rule], 0) for rule in RULES},
            "targeted ÷ anytime": number(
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
            **{
                rule: mean_and_error(s.miscoverage for s in searches[rule])
                for rule in RULES
            },
            "anytime, measured gap": mean_and_error(
                s.measured_miscoverage for s in anytime
            ),
            "worst sample: anytime, population": ", ".join(
                number(max(s.miscoverage for s in searches[rule]), 2)
                for rule in ("anytime", "population")
            ),
        }
    return _table(rows)


def wrong_stops_table(trials: list[Trial]) -> pd.DataFrame:
    """Share of searches that stopped with a true gain of γ or more."""
    rows = {}
    for key, cell in by_cell(trials).items():
        searches = {rule: [t.searches[rule, GAMMA] for t in cell] for rule in RULES}
        searches["audited, larger audit"] = [t.large_audit["audited"] for t in cell]
        rows[key] = {
            rule: mean_and_error(s.wrong_stop for s in each)
            for rule, each in searches.items()
        }
        covered = np.mean([s.covered for s in searches["audited"]])
        rows[key]["audited: the interval covers"] = number(covered)
    return _table(rows)


def cost_table(trials: list[Trial]) -> pd.DataFrame:
    """Models needed for a claim on the true gap, by the size of the audit set."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for key, cell in by_cell(trials).items():
        anytime = [trial.searches["anytime", GAMMA].models for trial in cell]
        rows[key] = {"samples": str(len(cell)), "anytime": mean_and_error(anytime, 0)}
        small = [{rule: t.searches[rule, GAMMA] for rule in AUDIT_RULES} for t in cell]
        for n_rows, searches in [
            (AUDIT_ROWS, small),
            (AUDIT_ROWS * LARGE_AUDIT_SETS, [trial.large_audit for trial in cell]),
        ]:
            population = [each["population"].models for each in searches]
            audited = [each["audited"].models for each in searches]
            first = np.mean([each["audited"].first_round for each in searches])
            rows[key] |= {
                f"{n_rows:,} rows: population": mean_and_error(population, 0),
                f"{n_rows:,} rows: audited": mean_and_error(audited, 0),
                f"{n_rows:,} rows: ratio": number(sum(audited) / sum(population), 2),
                f"{n_rows:,} rows: first round passes": number(first, 2),
            }
    return _table(rows)


def gain_table(trials: list[Trial]) -> pd.DataFrame:
    """What the winner of a search gains on the population, under each split scheme."""
    rows = {}
    for key, searches in _compare_schemes(trials).items():
        paper, default = searches["paper"], searches["default"]
        rows[key] = {
            "samples": str(len(searches)),
            "true gain: paper": mean_and_error(paper["gain"]),
            "true gain: default": mean_and_error(default["gain"]),
            "default less paper": mean_and_error(default["gain"] - paper["gain"]),
            "share of possible: paper, default": ", ".join(
                f"{scheme['gain'].mean() / scheme['possible'].mean():.0%}"
                for scheme in (paper, default)
            ),
            "winner's gap: default less paper": mean_and_error(
                default["gap"] - paper["gap"]
            ),
            "winner's accuracy: default less paper": mean_and_error(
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
            rows[key][f"{name}: bias"] = mean_and_error(scheme[f"{reported} error"])
            rows[key][f"{name}: RMSE"] = number(
                np.sqrt(scheme[f"{reported} squared error"].mean())
            )
        rows[key]["audit interval covers"] = number(default["covered"].mean(), 2)
    return _table(rows)


def pool_size_table(trials: list[Trial]) -> pd.DataFrame:
    """The oracle and the anytime rule on the same pools, cut to fewer models."""
    rows = {}
    for key, cell in by_cell(trials).items():
        for n in cell[0].cuts:
            measured = [trial.pool.head(n).gap("measured") for trial in cell]
            rows[(*key, n)] = {
                "best gap": number(np.min(measured, axis=1).mean()),
                **{
                    f"oracle, γ = {gamma}": mean_and_error(
                        (oracle_models(gaps, gamma) for gaps in measured), 1
                    )
                    for gamma in (GAMMA, SMALL_GAMMA)
                },
                f"anytime, γ = {GAMMA}": mean_and_error(
                    (t.cuts[n].models for t in cell), 0
                ),
                "miscoverage": mean_and_error(t.cuts[n].miscoverage for t in cell),
            }
    return _table(rows, index=("data", "model", "pool"))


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
