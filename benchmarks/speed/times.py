"""Wall times of a search and of what it is compared with, side by side."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from fairlearn.metrics import demographic_parity_difference
from sklearn import clone, config_context
from sklearn.metrics import make_scorer
from sklearn.model_selection import RandomizedSearchCV, ShuffleSplit
from sklearn.utils import _safe_indexing as take

from benchmarks.speed.cases import Case, Free
from ldasearch import Stopper

GAMMA = 0.002


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def rows_of_search(case: Case, n_draws: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the rows of the baseline's fit and each draw's, and the validation set."""
    fitted, scored = [], []

    class Recorder(Free):
        def fit(self, X, y):
            fitted.append(X.ravel())
            return super().fit(X, y)

        def predict(self, X):
            scored.append(X.ravel())
            return super().predict(X)

    replace(case, model=Recorder(), X=np.arange(len(case.y))[:, None]).search(n_draws)
    return fitted, scored[0]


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


def overhead(case: Case, repeats: int) -> dict[str, float | str]:
    """Time the same fits four ways, taking turns. The slowest way runs once."""
    n_draws = case.n_timed
    rows = rows_of_search(case, n_draws)
    ways = (
        lambda: bare_loop(case, *rows),
        lambda: case.search(n_draws),
        lambda: case.search(n_draws, n_jobs=2),
    )
    case.search(4, n_jobs=2)
    runs = [[seconds(work) for work in ways] for _ in range(repeats)]
    bare, serial, parallel = np.transpose(runs)
    randomized_search(case, *rows_of_search(case, 3))
    randomized = seconds(lambda: randomized_search(case, *rows))
    return {
        "draws": n_draws,
        "ms a fit": 1000 * np.median(bare) / (n_draws + 1),
        "1 job ÷ bare loop": with_range(serial / bare),
        "2 jobs ÷ 1 job": with_range(parallel / serial),
        "2 jobs ÷ RandomizedSearchCV": np.median(parallel) / randomized,
    }


def with_range(ratios: np.ndarray) -> str:
    return "{:.2f} ({:.2f}–{:.2f})".format(*np.quantile(ratios, [0.5, 0, 1]))


def time_to_certificate(case: Case) -> dict[str, float]:
    """Compare the targeted rule on two cores with the paper's loop, on its splits."""
    case.search(4, n_jobs=2)
    options = {"cv": ShuffleSplit(test_size=0.3), "audit_size": 0, "n_jobs": 2}
    start = time.perf_counter()
    search = case.search(gamma=GAMMA, rule="targeted", **options)
    middle = time.perf_counter()
    n_fits = papers_loop(case)
    ratio = (middle - start) / (time.perf_counter() - middle)
    return {"our draws": search.n_iter_, "loop's fits": n_fits, "time ÷ loop's": ratio}
