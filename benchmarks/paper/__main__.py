"""Reproduce the paper's experiments: print the tables and draw the figures."""

import argparse
import sys
from pathlib import Path

from benchmarks import paper
from benchmarks.markdown import to_markdown
from benchmarks.paper._real_searches import (
    real_searches_table,
    run_real_searches,
    whole_data_sets,
)
from benchmarks.paper._sizes import SIZES
from benchmarks.paper._trials import GAMMA, SMALL_GAMMA, Trial
from benchmarks.public_data import ACS_FILE, HMDA_FILE


def main(argv: list[str] | None = None) -> None:
    options = _parse(argv)
    try:
        trials = paper.run_trials(
            options.size,
            options.data,
            samples=options.samples,
            cache=options.cache,
            n_jobs=options.jobs,
            progress=True,
        )
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to go on.", file=sys.stderr)
        raise SystemExit(130) from None
    _print_tables(trials)
    for name, draw in [
        ("tradeoff", paper.tradeoff_figure),
        ("bound", paper.bound_figure),
        ("selection-effect", paper.selection_effect_figure),
    ]:
        path = options.figures / f"paper-{name}.png"
        draw(trials).savefig(path, dpi=100)
        print(f"Drew {path}", file=sys.stderr)
    if n_seeds := SIZES[options.size].real_seeds:
        searches = list(run_real_searches(whole_data_sets(options.data), n_seeds))
        print(f"\n## Whole data sets\n\n{to_markdown(real_searches_table(searches))}")


def _print_tables(trials: list[Trial]) -> None:
    tables = {
        "1. Gap, accuracy and miscoverage": paper.models_table(trials),
        "1. Paired with LR": paper.paired_table(trials),
        **{
            f"2. Models needed at γ = {gamma}": paper.stopping_table(trials, gamma)
            for gamma in (GAMMA, SMALL_GAMMA)
        },
        "3. Population miscoverage": paper.miscoverage_table(trials),
        f"3. Wrong stops at γ = {GAMMA}": paper.wrong_stops_table(trials),
        f"3. Models for a claim on the true gap at γ = {GAMMA}": paper.cost_table(
            trials
        ),
        "4. Split schemes: true gain": paper.gain_table(trials),
        "4. Split schemes: error of the reported gap": paper.error_table(trials),
        "Pool size": paper.pool_size_table(trials),
    }
    for title, table in tables.items():
        print(f"## {title}\n\n{to_markdown(table)}\n")
    training = sum(trial.training_seconds for trial in trials) / 60
    simulation = sum(trial.simulation_seconds for trial in trials) / 60
    print(
        f"CPU minutes: {training:.1f} to train the pools, cached ones included, and "
        f"{simulation:.1f} to simulate the searches."
    )


def _parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help=f"holds {ACS_FILE} and {HMDA_FILE}; without it, only Adult is run",
    )
    parser.add_argument(
        "--size",
        choices=SIZES,
        default="default",
        help="'full' is the paper's size, and takes CPU-months; 'tiny' is for tests",
    )
    parser.add_argument(
        "--samples",
        type=int,
        metavar="N",
        help="use only the first N samples for each data set and model class",
    )
    parser.add_argument(
        "--jobs", type=int, default=-1, help="processes (default: one for each core)"
    )
    parser.add_argument(
        "--cache",
        type=Path,
        default=paper.CACHE,
        metavar="FOLDER",
        help="where pools are kept (default: benchmarks/.cache/paper)",
    )
    parser.add_argument(
        "--figures",
        type=Path,
        metavar="FOLDER",
        help="where figures are drawn (default: in the cache)",
    )
    options = parser.parse_args(argv)

    if options.jobs == 0:
        parser.error("--jobs must be 1 or more, or -1 for every core.")
    if options.samples is not None and options.samples < 1:
        parser.error("--samples must be 1 or more.")
    if options.data is not None:
        for name in (ACS_FILE, HMDA_FILE):
            if not (options.data / name).is_file():
                parser.error(
                    f"{options.data} has no {name}. docs/benchmarks.md says where to "
                    "get it; or leave out --data to run Adult alone."
                )
    options.figures = options.figures or options.cache
    for folder in (options.cache, options.figures):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {folder}: {error.strerror}.")
    return options


if __name__ == "__main__":
    main()
