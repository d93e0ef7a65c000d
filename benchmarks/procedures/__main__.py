"""Run the benchmark: ``python -m benchmarks.procedures DATA_FOLDER``."""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.procedures import _peers, _searches, _tables, _tasks
from benchmarks.public_data import HMDA_FILE

CACHE = Path(__file__).parents[1] / ".cache" / "procedures"

METHODS: dict[str, Callable[[_tasks.Split], _peers.Outcome]] = {
    "baseline": _peers.baseline,
    "reseeding": _searches.reseeding,
    "mask": _searches.mask,
    "penalty": _searches.penalty,
    "penalty-all-rows": partial(_searches.penalty, subsample=1.0),
    "penalty-share-free": partial(_searches.penalty, selection_rate=None),
    "penalty-as-peers": partial(_searches.penalty, subsample=1.0, selection_rate=None),
    "reductions": _searches.reductions,
    "exponentiated-gradient": _peers.exponentiated_gradient,
    "grid-search": _peers.grid_search,
    "oxonfair": _peers.oxonfair,
    "oxonfair-share-held": partial(_peers.oxonfair, hold_share=True),
}
MANY_GROUP_METHODS = ("baseline", "penalty")


def run(task: str, method: str, seed: int, folder: Path, cache: Path) -> dict:
    """Return one method's figures on one split's test rows, from the cache if there."""
    path = cache / f"{task}.{method}.{seed}.json"
    if not path.exists():
        split, test = _tasks.split(_tasks.load(task, folder), seed)
        start = time.process_time()
        decide, facts = METHODS[method](split)
        facts["cpu"] = time.process_time() - start
        figures = test.measure(decide(test.X)) | facts
        unfinished = path.with_suffix(".tmp")
        unfinished.write_text(json.dumps(figures))
        unfinished.replace(path)
        print(f"{task}, split {seed}, {method}: {facts['cpu']:.0f} s", file=sys.stderr)
    return {"task": task, "method": method, "seed": seed} | json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.procedures")
    add = parser.add_argument
    add("folder", type=Path, help=f"the folder that holds {HMDA_FILE}")
    add("--tasks", nargs="+", choices=_tasks.TASKS, default=list(_tasks.TASKS))
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--seeds", nargs="+", type=int, default=range(5), help="one for each split")
    add("--cache", type=Path, default=CACHE, help="delete it to measure afresh")
    options = parser.parse_args()
    if "hmda" in options.tasks and not (options.folder / HMDA_FILE).exists():
        parser.error(
            f"{options.folder} has no {HMDA_FILE}; docs/benchmarks.md says where to "
            "get it."
        )

    options.cache.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", message=".*max_iter")  # the tables report it
    with threadpool_limits(1):
        results = [
            run(task, method, seed, options.folder, options.cache)
            for seed in options.seeds
            for task in options.tasks
            for method in METHODS
            if method in ("baseline", *options.methods)
            if task in _tasks.TWO_GROUPS or method in MANY_GROUP_METHODS
        ]
    print(_tables.report(pd.DataFrame(results)))


if __name__ == "__main__":
    main()
