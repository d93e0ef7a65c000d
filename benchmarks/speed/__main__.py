"""Print each measure as a table with a row for each case."""

import argparse
import warnings
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import growth, times
from benchmarks.speed.cases import NAMES, load_case

# Each measure, and the cases that it runs on unless told otherwise.
MEASURES = {
    "overhead": (times.overhead, NAMES),
    "certificate": (times.time_to_certificate, NAMES),
    "draws": (growth.more_draws, ["adult/fast/array", "adult/boosted/array"]),
    "rows": (growth.more_rows, [name for name in NAMES if "fast" in name]),
    "coordinator": (growth.coordinator, ["hmda/fast/frame"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("--data", type=Path, required=True, help="folder with HMDA")
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--cases", nargs="+", choices=NAMES)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    warnings.simplefilter("ignore")

    for name in args.measures:
        measure, cases = MEASURES[name]
        if name == "overhead":
            measure = partial(measure, repeats=args.repeats)
        for position, case in enumerate(args.cases or cases):
            with threadpool_limits(1):
                row = measure(load_case(case, args.data))
            if position == 0:
                print(f"\n| {name} | {' | '.join(row)} |\n|{' --- |' * (len(row) + 1)}")
            cells = " | ".join(
                v if isinstance(v, str) else f"{v:.3g}" for v in row.values()
            )
            print(f"| {case} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
