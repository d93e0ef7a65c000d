"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ldasearch.stopping._search_stopper import SearchStopper


@contextmanager
def progress_bar(
    stopper: SearchStopper, n_draws: int, max_iter: int, *, show: bool
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of draws after each one."""
    if not show:
        yield lambda n_draws: None
        return

    def update(n_draws: int) -> None:
        accepted, remaining = stopper.n_draws, stopper.max_remaining
        status = f"draws {n_draws}, accepted {accepted / max(1, n_draws):.0%}"
        if accepted:
            status += (
                f", gap {stopper.best_loss:.4f}, bound {stopper.bound:.3g} "
                f"{'<=' if stopper.done else '>'} gamma {stopper.gamma:g}"
            )
        bar.set_description_str(f"{status}, at most {remaining} more", refresh=False)
        # The rule counts accepted draws, so allow for the rejections to come.
        expected = n_draws + remaining * (n_draws + 1) // (accepted + 1)
        bar.total = max(n_draws, min(max_iter, expected))
        bar.update(n_draws - bar.n)

    with tqdm(
        total=max_iter,
        initial=n_draws,
        bar_format="{desc} |{bar}| {elapsed}",
        # A log file needs no ten lines a second.
        mininterval=0.1 if sys.stderr.isatty() else 2,
        miniters=0,
        dynamic_ncols=True,
    ) as bar:
        update(n_draws)
        yield update
