"""Write the results as the Markdown tables of docs/procedures.md."""

import pandas as pd

from benchmarks.procedures._tasks import TASKS

TITLES = {
    "baseline": "Baseline",
    "guided-prices": "**Guided prices**",
    "oxonfair-share-held": "OxonFair",
    "random-prices": "Random prices",
    "certified": "`make_search`, to its certificate",
    "guided-share-free": "**Guided prices**, share free",
    "exponentiated-gradient": "`ExponentiatedGradient`, share free",
    "grid-search": "`GridSearch`, share free",
    "oxonfair": "OxonFair, share free",
    "guided-masks": "**Guided masks**, blind",
    "random-masks": "Random masks, blind",
    "optuna-masks": "Optuna's masks, blind",
    "reseeding": "Reseeding, blind",
    "reductions": "Random bounds for `ExponentiatedGradient`",
}
# Each of ours against another tool under the same conditions.
PAIRS = {
    "prices − OxonFair": ("guided-prices", "oxonfair-share-held"),
    "share free − `ExponentiatedGradient`": (
        "guided-share-free",
        "exponentiated-gradient",
    ),
    "share free − `GridSearch`": ("guided-share-free", "grid-search"),
    "share free − OxonFair": ("guided-share-free", "oxonfair"),
    "masks − random masks": ("guided-masks", "random-masks"),
    "masks − Optuna": ("guided-masks", "optuna-masks"),
}


def report(results: pd.DataFrame, studies: dict[str, pd.DataFrame]) -> str:
    parts = []
    if len(results):
        parts += ["### Differences in the gap", _differences(results)]
        for task, rows in results.groupby("task", sort=False):
            parts += [f"### {TASKS[task]}", _figures(rows)]
    if "three-attributes" in studies:
        parts += ["### Three attributes", _attributes(studies["three-attributes"])]
    if "wide" in studies:
        parts += ["### A wide table", _wide(studies["wide"])]
    if small := {k: v for k, v in studies.items() if k.startswith("small")}:
        parts += ["### Small samples", _small(small)]
    return "\n\n".join(parts)


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _mean(values: pd.Series, form: str = ".3f") -> str:
    text = f"{values.mean():{form}} ± {values.sem():{form.lstrip('+')}}"
    return text.replace("-", "−")


def _points(share: float) -> str:
    return f"{100 * share:.2f}".replace("-", "−")


def _figures(results: pd.DataFrame) -> str:
    accuracy = results[results["method"] == "baseline"].set_index("seed")["accuracy"]
    rows = []
    for method, runs in results.groupby("method", sort=False):
        lost = runs["seed"].map(accuracy) - runs["accuracy"]
        lost = runs["lost"] if method == "certified" else lost
        certified = runs.get("certified", pd.Series()).dropna()
        is_search = len(certified) and not method.endswith("masks")
        rows.append(
            [
                TITLES[method],
                _mean(runs["gap"]),
                f"{runs['impact_ratio'].mean():.2f}",
                _points(lost.mean()),
                f"{runs['selected'].mean():.3f}",
                f"{runs['tried'].mean():.0f}",
                f"{int(certified.sum())} of {len(runs)}" if is_search else "",
                f"{runs['cpu'].mean():.1f}",
            ]
        )
    header = ["method", "gap", "impact ratio", "points lost", "share selected"]
    table = _markdown([*header, "tried", "certified", "CPU s"], rows)
    return f"The baseline's accuracy is {accuracy.mean():.3f}.\n\n{table}"


def _differences(results: pd.DataFrame) -> str:
    gaps = results.pivot(index=["task", "seed"], columns="method", values="gap")
    tasks = results["task"].unique()
    cells = {
        title: (gaps[ours] - gaps[theirs]).dropna()
        for title, (ours, theirs) in PAIRS.items()
        if {ours, theirs} <= set(gaps)
    }
    tasks = [task for task in tasks if any(task in each for each in cells.values())]
    rows = [
        [title, *(_mean(each[task], "+.3f") for task in tasks)]
        for title, each in cells.items()
    ]
    return _markdown(["guided, less the other", *(TASKS[t] for t in tasks)], rows)


def _attributes(runs: pd.DataFrame) -> str:
    names = [name.removeprefix("before.") for name in runs if name.startswith("before")]
    rows = [
        [
            name,
            f"{runs[f'before.{name}'].mean():.3f}",
            f"{runs[f'after.{name}'].mean():.3f}",
            _mean(runs[f"after.{name}"] - runs[f"before.{name}"], "+.3f"),
        ]
        for name in names
    ]
    table = _markdown(["impact ratio", "baseline", "chosen", "change"], rows)
    return f"{table}\n\nGuided draws: {runs['tried'].mean():.0f}."


def _wide(runs: pd.DataFrame) -> str:
    rows = [
        [
            str(run["found"]),
            str(run["others"]),
            str(run["tried"]),
            f"{run['before.gap']:.3f} → {run['after.gap']:.3f}",
            _points(run["before.accuracy"] - run["after.accuracy"]),
        ]
        for run in runs.to_dict("records")
    ]
    header = ["of the 5, dropped", "others dropped", "fits", "gap", "points lost"]
    return _markdown(header, rows)


def _small(studies: dict[str, pd.DataFrame]) -> str:
    rows = []
    for name, runs in studies.items():
        task, _, lever = name.removeprefix("small-").rpartition("-")
        means = runs.mean().rename(lambda column: column.replace(".", "_"))
        accuracy = 100 * (runs["guided.accuracy"] - runs["random.accuracy"])
        rows.append(
            [
                f"{TASKS[task]}; {lever}",
                "{random_gap:.3f} ({random_measured:.3f})".format_map(means),
                "{guided_gap:.3f} ({guided_measured:.3f})".format_map(means),
                _mean(runs["guided.gap"] - runs["random.gap"], "+.3f"),
                _mean(accuracy, "+.2f"),
            ]
        )
    header = ["", "random only: true gap (measured)", "with the guide"]
    return _markdown([*header, "change in true gap", "in accuracy, points"], rows)
