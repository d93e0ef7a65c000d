"""Run a lender's searches on HMDA Arkansas, and measure them on test rows."""

import argparse
import time
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.lender._applications import Applications
from benchmarks.lender._hidden_race import hidden_race, with_probabilities
from benchmarks.lender._side_by_side import side_by_side
from benchmarks.markdown import mean_and_error, to_markdown
from benchmarks.public_data import HMDA_FILE, load_hmda


def main(argv: list[str] | None = None) -> None:
    options = _parse(argv)
    hmda = load_hmda(options.data)
    applications = Applications(hmda.data, hmda.target, hmda.sensitive_features)
    seeds, gamma = range(options.splits), options.gamma

    results = [row for seed in seeds for row in side_by_side(applications, seed, gamma)]
    print(f"## Impact ratios on test rows\n\n{summarise(results)}\n", flush=True)

    hidden = with_probabilities(applications, hmda.tract, seed=0)
    auc = roc_auc_score(hidden.people["race"] == "Black", hidden.people["Black"])
    results = [row for seed in seeds for row in hidden_race(hidden, seed, gamma)]
    print(f"## Race as a simulated probability (AUC {auc:.3f})\n")
    print(f"{summarise(results)}\n\nCPU minutes: {time.process_time() / 60:.1f}")


def summarise(results: list[dict[str, Any]]) -> str:
    """Return a row for each model: means over splits, with their standard errors."""

    def cell(values: pd.Series) -> str:
        if values.isna().all():
            return ""
        if values.name in ("certified", "found"):
            return f"{values.astype(bool).sum()} of {len(values)}"
        return mean_and_error(values, 0 if values.name == "fits" else 3)

    by_model = pd.DataFrame(results).set_index("model").groupby("model", sort=False)
    rows = {model: splits.apply(cell) for model, splits in by_model}
    return to_markdown(pd.DataFrame(rows).T.rename_axis("model"))


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.lender", description=__doc__)
    parser.add_argument("data", type=Path, metavar="FOLDER", help=f"holds {HMDA_FILE}")
    parser.add_argument("--splits", type=int, default=3, help="default: 3")
    parser.add_argument("--gamma", type=float, default=0.02, help="default: 0.02")
    options = parser.parse_args(argv)
    if options.splits < 1:
        parser.error("--splits must be 1 or more.")
    if not (options.data / HMDA_FILE).is_file():
        parser.error(
            f"{options.data} has no {HMDA_FILE}. docs/benchmarks.md says where to "
            "get it."
        )
    return options


if __name__ == "__main__":
    main()
