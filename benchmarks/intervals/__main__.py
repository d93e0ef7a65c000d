"""Print a table for each kind of interval."""

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.intervals import disparities, exact, scores


def widths(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["width over the box's", *(f"{k} of {n}" for k, n in exact.SAMPLES)]
    for name, measure in exact.MEASURES.items():
        ratios = (exact.width_over_box(measure, *s, args.alpha) for s in exact.SAMPLES)
        yield [name, *(f"{ratio:.3f}" for ratio in ratios)]


def small_groups(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["worst miss, below / above", *map(str, exact.SMALL_SIZES)]
    for name, measure in exact.MEASURES.items():
        worst = (exact.worst_misses(measure, n, args.alpha) for n in exact.SMALL_SIZES)
        yield [name, *(f"{below:.4f} / {above:.4f}" for below, above in worst)]


def disparity(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["below / above (width)", "chosen", "baseline", "reduction"]
    for name, case in disparities.CASES.items():
        # A function is called 200 times for each run.
        runs = args.runs // 4 if name in disparities.FUNCTIONS else args.runs
        truth, intervals = disparities.simulate(case, runs, args.alpha)
        yield [name, *map(_misses, truth, intervals.swapaxes(0, 1))]


def score(args: argparse.Namespace) -> Iterator[list[str]]:
    yield ["below / above (width)", *scores.SCORES]
    for name, case in scores.CASES.items():
        found = (
            scores.simulate(each, case, args.runs, args.alpha)
            for each in scores.SCORES.values()
        )
        yield [name, *(_misses(*each) for each in found)]


def _misses(truth: float, intervals: np.ndarray) -> str:
    low, high = intervals.T
    below, above = np.mean(truth < low), np.mean(truth > high)
    return f"{below:.3f} / {above:.3f} ({np.mean(high - low):.3f})"


TABLES = {each.__name__: each for each in (widths, small_groups, disparity, score)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.intervals")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--runs", type=int, default=800)
    parser.add_argument("--alpha", type=float, default=0.05)
    args = parser.parse_args()
    for name in args.tables:
        for position, cells in enumerate(TABLES[name](args)):
            print(f"| {' | '.join(cells)} |", flush=True)
            if position == 0:
                print(f"|{' --- |' * len(cells)}")
        print()


if __name__ == "__main__":
    main()
