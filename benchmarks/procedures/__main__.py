"""Run the benchmark: ``python -m benchmarks.procedures DATA_FOLDER``."""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.procedures import _peers, _searches, _studies, _tables, _tasks
from benchmarks.public_data import ACS_FILE, HMDA_FILE

CACHE = Path(__file__).parents[2] / ".cache" / "procedures"

METHODS: dict[str, Callable[..., Any]] = {
    "baseline": _peers.baseline,
    "guided-prices": partial(_searches.guided, blind=False),
    "oxonfair-share-held": partial(_peers.oxonfair, hold_share=True),
    "random-prices": _searches.random_prices,
    "certified": _searches.certified,
    "guided-share-free": partial(_searches.guided, blind=False, selection_rate=None),
    "exponentiated-gradient": _peers.exponentiated_gradient,
    "grid-search": _peers.grid_search,
    "oxonfair": _peers.oxonfair,
    "guided-masks": partial(_searches.guided, blind=True),
    "random-masks": _searches.random_masks,
    "optuna-masks": _peers.optuna_masks,
    "reseeding": _searches.reseeding,
    "reductions": _searches.reductions,
}
ON_REQUEST = ("random-prices", "reseeding", "reductions")
FOR_MANY_GROUPS = ("baseline", "guided-prices", "random-prices")

STUDIES: dict[str, Callable[[int, Path], dict[str, Any]]] = {
    "three-attributes": _studies.three_attributes,
    "wide": _studies.wide_table,
} | {
    f"small-{task}-{name}": partial(_studies.small_sample, task=task, blind=blind)
    for task in ("adult-race", "hmda")
    for name, blind in (("prices", False), ("masks", True))
}
# A small sample is noisy and quick, so there are this many for each seed.
SAMPLES_PER_SEED = 5


class Bench:
    """Runs methods and studies, unless their figures are in the cache."""

    def __init__(self, folder: Path, cache: Path) -> None:
        self.folder, self.cache = folder, cache
        cache.mkdir(parents=True, exist_ok=True)

    def method(self, task: str, method: str, seed: int) -> dict[str, Any]:
        """Return one method's figures on one split's test rows."""
        measure = partial(self._measure, task, method, seed)
        figures = self._cached(f"{task}.{method}.{seed}", measure)
        return {"task": task, "method": method, "seed": seed} | figures

    def study(self, name: str, seed: int) -> dict[str, Any]:
        """Return the figures of one repeat of a study."""
        return self._cached(f"{name}.{seed}", partial(STUDIES[name], seed, self.folder))

    def _measure(self, task: str, method: str, seed: int) -> dict[str, Any]:
        split, test = _tasks.split(_tasks.load(task, self.folder), seed)
        run = partial(METHODS[method], split)
        if method in ("random-masks", "optuna-masks"):
            run = partial(run, self.method(task, "guided-masks", seed)["tried"])
        start = time.process_time()
        if method == "certified":
            return run(test) | {"cpu": time.process_time() - start}
        decide, facts = run()
        cpu = time.process_time() - start
        return test.measure(decide(test.X)) | {"cpu": cpu} | facts

    def _cached(self, name: str, measure: Callable[[], Any]) -> dict[str, Any]:
        path = self.cache / f"{name}.json"
        if not path.exists():
            unfinished = path.with_suffix(".tmp")
            unfinished.write_text(json.dumps(measure()))
            unfinished.replace(path)
            print(f"measured {name}", file=sys.stderr)
        return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.procedures")
    add = parser.add_argument
    usual = [method for method in METHODS if method not in ON_REQUEST]
    add("folder", type=Path, help=f"the folder that holds {HMDA_FILE} and {ACS_FILE}")
    add("--tasks", nargs="*", choices=_tasks.TASKS, default=list(_tasks.TASKS))
    add("--methods", nargs="*", choices=METHODS, default=usual)
    add("--studies", nargs="*", choices=STUDIES, default=list(STUDIES))
    add("--seeds", nargs="+", type=int, default=range(5), help="one for each split")
    add("--cache", type=Path, default=CACHE, help="delete it to measure afresh")
    options = parser.parse_args()
    for task, file in ("hmda", HMDA_FILE), ("acs", ACS_FILE):
        is_needed = any(task in name for name in options.tasks + options.studies)
        if is_needed and not (options.folder / file).exists():
            parser.error(
                f"{options.folder} has no {file}; docs/benchmarks.md says where to "
                "get it."
            )

    bench = Bench(options.folder, options.cache)
    warnings.simplefilter("ignore")  # the tables say which searches were certified
    with threadpool_limits(1):
        results = [
            bench.method(task, method, seed)
            for seed in options.seeds
            for task in options.tasks
            for method in METHODS
            if method in ("baseline", *options.methods)
            if task in _tasks.TWO_GROUPS or method in FOR_MANY_GROUPS
        ]
        studies = {
            name: pd.json_normalize(
                [bench.study(name, seed) for seed in _seeds_of(name, options.seeds)]
            )
            for name in options.studies
        }
    print(_tables.report(pd.DataFrame(results), studies))


def _seeds_of(study: str, seeds: list[int]) -> list[int]:
    repeats = SAMPLES_PER_SEED if study.startswith("small") else 1
    return [repeats * seed + each for seed in seeds for each in range(repeats)]


if __name__ == "__main__":
    main()
