"""Progress: a bar on a terminal, and a few lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ldasearch.stopping._search_stopper import SearchStopper

Update = Callable[[int], None]

# A log gets a line after this many seconds, and then each time they have quadrupled.
_FIRST_LINE = 10


@contextmanager
def progress_bar(
    stopper: SearchStopper, n_draws: int, max_iter: int, *, show: bool
) -> Iterator[Update]:
    """Yield a function to call with the number of draws after each one."""
    if not show:
        yield lambda n_draws: None
    elif sys.stderr.isatty():
        yield from _bar(stopper, n_draws, max_iter)
    else:
        yield from _lines(stopper, n_draws)


def _bar(stopper: SearchStopper, n_draws: int, max_iter: int) -> Iterator[Update]:
    def update(n_draws: int) -> None:
        bar.set_description_str(_status(stopper, n_draws), refresh=False)
        # The rule counts accepted draws, so allow for the rejections to come.
        ahead = stopper.to_next_round or stopper.max_remaining
        expected = n_draws + ahead * (n_draws + 1) // (stopper.n_draws + 1)
        bar.total = max(n_draws, min(max_iter, expected))
        bar.update(n_draws - bar.n)

    with tqdm(
        total=max_iter,
        initial=n_draws,
        bar_format="{desc} |{bar}| {elapsed}",
        miniters=0,
        dynamic_ncols=True,
    ) as bar:
        update(n_draws)
        yield update


def _lines(stopper: SearchStopper, n_draws: int) -> Iterator[Update]:
    started, due, written = time.monotonic(), float(_FIRST_LINE), None

    def write() -> None:
        nonlocal due, written
        elapsed = time.monotonic() - started
        line = f"{_status(stopper, n_draws)} [{tqdm.format_interval(elapsed)}]"
        print(line, file=sys.stderr, flush=True)
        due, written = 4 * elapsed, n_draws

    def update(count: int) -> None:
        nonlocal n_draws
        n_draws = count
        if time.monotonic() - started >= due:
            write()

    try:
        yield update
    finally:
        if written != n_draws:
            write()


def _status(stopper: SearchStopper, n_draws: int) -> str:
    # Guided draws give an incumbent, but the rule counts only the random ones.
    is_guided = stopper.best_loss is not None and not stopper.n_draws
    status = f"draws {n_draws}" + ("" if is_guided else f", accepted {stopper.n_draws}")
    if stopper.best_loss is not None:
        status += f", gap {stopper.best_loss:.4f}"
    # The audited rule's worst case is one that no real search comes near.
    if ahead := stopper.to_next_round:
        return f"{status}, next look at the audit after {ahead} more"
    if stopper.n_draws:
        sign = "<=" if stopper.done else ">"
        status += f", bound {stopper.bound:.3g} {sign} gamma {stopper.gamma:g}"
    return f"{status}, at most {stopper.max_remaining} more"
