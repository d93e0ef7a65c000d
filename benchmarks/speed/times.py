"""Wall times of a search and of what it is compared with, side by side."""

import time
from collections.abc import Callable

import numpy as np
from fairlearn.metrics import demographic_parity_difference
from sklearn import clone, config_context
from sklearn.metrics import make_scorer
from sklearn.model_selection import RandomizedSearchCV, ShuffleSplit
from sklearn.utils import _safe_indexing as take

from benchmarks.speed.cases import Case
from ldasearch import Stopper

GAMMA = 0.002


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def default_rows(n_rows: int, n_draws: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return rows like a default search's: the baseline's, each draw's, validation."""
    rng = np.random.default_rng(0)
    order = rng.permutation(n_rows)
    training, validation = order[: int(0.6 * n_rows)], order[int(0.8 * n_rows) :]
    size = int(0.8 * len(training))
    draws = [rng.choice(training, size, replace=False) for _ in range(n_draws)]
    return [np.sort(rows) for rows in (training, *draws)], np.sort(validation)


def bare_loop(case: Case, fits: list[np.ndarray], validation: np.ndarray) -> None:
    held_out = take(case.X, validation)
    for rows in fits:
        clone(case.model).fit(take(case.X, rows), case.y[rows]).predict(held_out)


def randomized_search(
    case: Case, fits: list[np.ndarray], validation: np.ndarray
) -> None:
    seed = next(name for name in case.model.get_params() if "random_state" in name)
    with config_context(enable_metadata_routing=True):
        gap = make_scorer(demographic_parity_difference)
        RandomizedSearchCV(
            case.model,
            {seed: [0]},
            n_iter=1,
            scoring={
                "accuracy": "accuracy",
                "gap": gap.set_score_request(sensitive_features=True),
            },
            cv=[(rows, validation) for rows in fits],
            refit=False,
            n_jobs=2,
            error_score="raise",
        ).fit(case.X, case.y, sensitive_features=case.group)


def papers_loop(case: Case) -> int:
    """Run the paper's Algorithm 1 as one would write it, and count its fits."""
    stopper, white = Stopper(gamma=GAMMA), case.group == "White"
    for train, test in ShuffleSplit(10**6, test_size=0.3, random_state=0).split(case.y):
        model = clone(case.model).fit(take(case.X, train), case.y[train])
        decisions, is_white = model.predict(take(case.X, test)), white[test]
        if stopper.update(
            abs(decisions[is_white].mean() - decisions[~is_white].mean())
        ):
            break
    return stopper.n_draws


def overhead(case: Case, budget: float, repeats: int) -> dict[str, float]:
    """Time N draws four ways, taking turns, with N set to fill `budget` seconds."""
    case.search(4, n_jobs=2)
    trial = default_rows(len(case.y), 4)
    per_fit = seconds(lambda: bare_loop(case, *trial)) / 5
    n_draws = max(100, round(budget / per_fit, -1))
    rows = default_rows(len(case.y), int(n_draws))
    ways = {
        "bare": lambda: bare_loop(case, *rows),
        "serial": lambda: case.search(int(n_draws)),
        "parallel": lambda: case.search(int(n_draws), n_jobs=2),
        "randomized": lambda: randomized_search(case, *rows),
    }
    randomized_search(case, *trial)
    runs = [[seconds(work) for work in ways.values()] for _ in range(repeats)]
    bare, serial, parallel, randomized = np.transpose(runs)
    return {
        "draws": n_draws,
        "ms a fit": 1000 * np.median(bare) / (n_draws + 1),
        "1 job / bare loop": np.median(serial / bare),
        "2 jobs / 1 job": np.median(parallel / serial),
        "2 jobs / RandomizedSearchCV": np.median(parallel / randomized),
    }


def time_to_certificate(case: Case) -> dict[str, float]:
    """Compare the targeted rule on two cores with the paper's loop, on its splits."""
    case.search(4, n_jobs=2)
    options = {"cv": ShuffleSplit(test_size=0.3), "audit_size": 0, "n_jobs": 2}
    start = time.perf_counter()
    search = case.search(gamma=GAMMA, rule="targeted", **options)
    middle = time.perf_counter()
    n_fits = papers_loop(case)
    ratio = (middle - start) / (time.perf_counter() - middle)
    return {"our draws": search.n_iter_, "loop's fits": n_fits, "time / loop's": ratio}
