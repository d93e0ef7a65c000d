"""How the search's own costs grow with draws, rows and workers."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from joblib import parallel_config
from sklearn.utils import _safe_indexing as take

from benchmarks.speed.cases import Case, Free


def peak_megabytes(work: Callable[[], object]) -> float:
    """Return the peak of what Python and NumPy allocate, libraries and input aside."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def cpu_seconds(work: Callable[[], object]) -> float:
    """Return the CPU time of this process alone, all threads together."""
    start = time.process_time()
    work()
    return time.process_time() - start


def more_draws(case: Case) -> dict[str, float]:
    case.search(2)
    few, many = (peak_megabytes(lambda n=n: case.search(n)) for n in (200, 2000))
    return {"MB at 200": few, "MB at 2,000": many, "ratio": many / few}


def more_rows(case: Case) -> dict[str, float]:
    def cost(copies: int) -> np.ndarray:
        rows = np.tile(np.arange(len(case.y)), copies)
        big = Case(Free(), take(case.X, rows), case.y[rows], case.group[rows])
        seconds = min(cpu_seconds(lambda: big.search(50)) for _ in range(3))
        return np.array([seconds, peak_megabytes(lambda: big.search(5))])

    time_ratio, memory_ratio = cost(10) / cost(1)
    return {"time ratio": time_ratio, "memory ratio": memory_ratio}


def coordinator(case: Case) -> dict[str, float]:
    """Return the CPU time that each further draw costs the coordinating process."""
    from distributed import Client, LocalCluster

    free = replace(case, model=Free())

    def per_draw(saving: bool = False) -> float:
        def run(n_draws: int) -> None:
            with tempfile.TemporaryDirectory() as folder:
                free.search(n_draws, n_jobs=2, checkpoint=folder if saving else None)

        run(10)
        few, many = (cpu_seconds(lambda n=n: run(n)) for n in (100, 1100))
        return many - few

    found = {"ms, local": per_draw(), "ms, with checkpoint": per_draw(saving=True)}
    # The scheduler runs in this process, so its work is counted too.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        return found | {"ms, Dask and scheduler": per_draw()}
