"""Write the results as the Markdown tables of docs/procedures.md."""

import pandas as pd

from benchmarks.procedures._tasks import TASKS, TWO_GROUPS

TITLES = {
    "baseline": "Baseline",
    "reseeding": "Search: reseeding",
    "mask": "Search: feature mask",
    "penalty": "**Search: penalty**",
    "penalty-all-rows": "Search: penalty, all rows",
    "penalty-share-free": "Search: penalty, share free",
    "penalty-as-peers": "Search: penalty, all rows, share free",
    "reductions": "Search: `ExponentiatedGradient`",
    "exponentiated-gradient": "`ExponentiatedGradient`",
    "grid-search": "`GridSearch`",
    "oxonfair": "OxonFair",
    "oxonfair-share-held": "OxonFair, no fewer selected",
}
PEERS = ("exponentiated-gradient", "grid-search", "oxonfair", "oxonfair-share-held")


def report(results: pd.DataFrame) -> str:
    parts = []
    for task, rows in results.groupby("task", sort=False):
        parts += [f"### {TASKS[task]}", _figures(rows)]
    return "\n\n".join([*parts, "### Targets", _targets(results)])


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _figures(results: pd.DataFrame) -> str:
    rows = []
    for method, runs in results.groupby("method", sort=False):
        certified = runs.get("certified", pd.Series()).dropna()
        rows.append(
            [
                TITLES[method],
                f"{runs['gap'].mean():.3f} ± {runs['gap'].sem():.3f}",
                f"{runs['impact_ratio'].mean():.2f}",
                f"{runs['accuracy'].mean():.3f}",
                f"{runs['selected'].mean():.3f}",
                f"{runs['tried'].mean():.0f}",
                f"{int(certified.sum())} of {len(runs)}" if len(certified) else "",
                f"{runs['cpu'].mean():.1f}",
            ]
        )
    header = ["method", "gap", "impact ratio", "accuracy", "share selected"]
    return _markdown([*header, "tried", "certified", "CPU s"], rows)


def _targets(results: pd.DataFrame) -> str:
    rows = []
    for task, runs in results.groupby("task", sort=False):
        gap = runs.pivot(index="seed", columns="method", values="gap")
        if task not in TWO_GROUPS or not {"penalty", *PEERS} <= set(gap):
            continue
        accuracy = runs.groupby("method")["accuracy"].mean()
        ratio = gap["penalty"].mean() / gap["baseline"].mean()
        points = 100 * (accuracy["baseline"] - accuracy["penalty"])
        row = [TASKS[task], f"{ratio:.2f}{_verdict(ratio, 0.55)}"]
        row.append(f"{points:.2f}{_verdict(points, 1.2)}")
        for peer in PEERS:
            excess = gap["penalty"] - gap[peer]
            verdict = _verdict(excess.mean(), 0.005)
            row.append(f"{excess.mean():+.3f} ± {excess.sem():.3f}{verdict}")
        rows.append(row)
    header = ["task", "gap ÷ baseline's", "points of accuracy lost"]
    return _markdown(header + [f"gap − {TITLES[peer]}" for peer in PEERS], rows)


def _verdict(value: float, limit: float) -> str:
    return "" if value <= limit else " **missed**"
