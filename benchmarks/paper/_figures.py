"""The paper's three figures, with a panel for each model class and population."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.paper._searches import HORIZON, selection_effect_change
from benchmarks.paper._trials import GAMMA, Trial, by_cell

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#b0b0b0"
_MOST_BINS = 10


def tradeoff_figure(trials: list[Trial]) -> Figure:
    """Accuracy against gap over the pools, both on the population."""

    def draw(ax: Axes, cell: list[Trial]) -> None:
        for some, colour, label in [
            (cell[1:], _GREY, "pools of the other samples"),
            (cell[:1], _BLUE, "pool of the first sample"),
        ]:
            gap = np.ravel([trial.pool.gap("population") for trial in some])
            accuracy = np.ravel([trial.pool.accuracy("population") for trial in some])
            ax.scatter(gap, accuracy, s=9, color=colour, alpha=0.7, lw=0, label=label)
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))

    return _panels(trials, draw, "Population gap", "Population accuracy", share="col")


def bound_figure(trials: list[Trial]) -> Figure:
    """Bounds and expected gains against the number of draws, as means over searches."""

    def draw(ax: Axes, cell: list[Trial]) -> None:
        for rule, field, label, colour, style in [
            ("population", "bound", "population bound", _GREEN, "-"),
            ("anytime", "bound", "anytime bound", _BLUE, "-"),
            ("anytime", "measured_gain", "gain in measured gap", _BLUE, "--"),
            ("anytime", "true_gain", "true gain", _ORANGE, "--"),
        ]:
            curves = [getattr(trial.searches[rule, GAMMA], field) for trial in cell]
            draws = np.arange(1, HORIZON + 1)
            ax.plot(draws, np.mean(curves, axis=0), style, color=colour, label=label)
        ax.axhline(GAMMA, color="black", lw=0.8, ls=":", label=f"γ = {GAMMA}")
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(1e-6, 1)

    return _panels(trials, draw, "Draws", "Expected gain from one more draw")


def selection_effect_figure(trials: list[Trial]) -> Figure:
    """The change in selection effect at the next record, by the incumbent's rank."""

    def draw(ax: Axes, cell: list[Trial]) -> None:
        n_bins = min(_MOST_BINS, len(cell[0].pool))
        changes: list[float] = []
        bins: list[int] = []
        for trial in cell:
            measured = trial.pool.gap("measured")
            true = trial.pool.gap("population")
            changes.extend(selection_effect_change(measured, true))
            bins.extend(measured.argsort().argsort() * n_bins // len(measured))
        binned = pd.Series(changes).groupby((np.array(bins) + 0.5) * 100 / n_bins)
        mean, low, high = binned.mean(), binned.quantile(0.1), binned.quantile(0.9)
        ax.plot(mean, "o-", ms=3, color=_BLUE, label="mean")
        ax.fill_between(
            mean.index, low, high, color=_BLUE, alpha=0.2, lw=0, label="middle 80%"
        )
        ax.axhline(0, color=_ORANGE, lw=1, label="the paper assumes 0 or more")

    return _panels(
        trials,
        draw,
        "Percentile of the incumbent's measured gap",
        "Change in selection effect at the next record",
    )


def _panels(
    trials: list[Trial],
    draw: Callable[[Axes, list[Trial]], None],
    xlabel: str,
    ylabel: str,
    share: Literal["all", "col"] = "all",
) -> Figure:
    cells = by_cell(trials)
    populations = list(dict.fromkeys(trial.population for trial in trials))
    models = list(dict.fromkeys(trial.model for trial in trials))
    size = max(6.5, 3.2 * len(populations)), 1 + 1.7 * len(models)
    figure = Figure(size, layout="constrained")
    axes = figure.subplots(
        len(models), len(populations), sharex=share, sharey=share, squeeze=False
    )
    for (population, model), cell in cells.items():
        ax = axes[models.index(model), populations.index(population)]
        draw(ax, cell)
        pools = f"{len(cell)} × {len(cell[0].pool):,} models"
        ax.set_title(f"{population}, {model} ({pools})", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
    )
    return figure
