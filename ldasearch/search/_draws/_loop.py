"""Hand a run its draws until it stops, or until there is no hope of a model."""

from collections import Counter
from contextlib import closing

from ldasearch.search._draws._progress import progress_bar
from ldasearch.search._draws._stream import Results, Stream
from ldasearch.search._options import Options
from ldasearch.search._plan import Plan
from ldasearch.search._run import Run

# How many draws may open a search by all failing, and by all being rejected.
MAX_FAILED_AT_START = 10
MAX_REJECTED_AT_START = 100


def draws(options: Options, plan: Plan, run: Run) -> Results:
    """Yield the results that `run` lacks, each of which it must count in turn."""
    outcomes, max_iter = run.history.outcomes, options.max_iter
    stream = Stream(
        plan,
        run.history.criteria,
        options.n_jobs,
        is_wanted=lambda: run.stop_reason is None,
        to_beat=lambda: run.counter.best_loss,
    )
    show = bool(options.verbose)
    bar = progress_bar(run.counter.stopper, len(outcomes), max_iter, show=show)
    _check_start(run)
    with bar as update, closing(stream.results(len(outcomes), max_iter)) as results:
        for result in results:
            yield result
            update(len(outcomes))
            _check_start(run)


def _check_start(run: Run) -> None:
    """Give up on a search that has accepted nothing and is not likely to."""
    if run.counter.accepted:
        return
    draws, criteria = run.history.draws, run.history.criteria
    counts = Counter(draw.status for draw in draws)
    is_over = run.stop_reason is not None
    all_failed = counts["failed"] == len(draws)
    is_hopeless = all_failed and (is_over or len(draws) >= MAX_FAILED_AT_START)
    if is_hopeless and run.failure is not None and run.failure.error is not None:
        run.failure.error.add_note(f"All of the first {len(draws)} draws failed.")
        raise run.failure.error from run.failure.trace
    if not is_over and len(draws) < MAX_REJECTED_AT_START:
        return

    scores = [draw.score for draw in draws if draw.score is not None]
    reasons = []
    if counts["below_floor"]:
        reasons.append(
            f"{counts['below_floor']} were under the floor of "
            f"{criteria.floor:.4g}, and the best score seen was {max(scores):.4g} "
            "(raise tolerance or subsample, or lower min_score)"
        )
    if counts["degenerate"]:
        fault = "nobody or everybody (set selection_rate)"
        if criteria.band is not None:
            fault = (
                f"a share outside {criteria.band[0]:.3g} to {criteria.band[1]:.3g} "
                "(raise rate_tolerance, or set selection_rate)"
            )
        reasons.append(f"{counts['degenerate']} were degenerate, selecting {fault}")
    if counts["failed"]:
        reasons.append(
            f"{counts['failed']} failed, or had an undefined score or disparity "
            "(error_score='raise' shows an error)"
        )
    budget = f" before {run.stop_reason} ran out" if is_over else ""
    raise ValueError(
        f"None of the first {len(draws)} draws was accepted{budget}: "
        f"{'; '.join(reasons)}."
    )
