"""Check each draw, and the draws against one another."""

from collections.abc import Sequence
from itertools import compress

from scipy import stats

from ldasearch.certificate._parts import Draw
from ldasearch.certificate._parts._settings import Settings
from ldasearch.certificate._protocol import count_families, draw_seed, judge
from ldasearch.certificate._record import Record
from ldasearch.certificate._verify._claims import expect, require, within
from ldasearch.certificate._verify._setup import (
    check_measured,
    counts_hits,
    has_one_split,
    largest,
)

_N_CHECKSUMS = 2**32


def check_draws(c: Record, settings: Settings) -> None:
    """Check the seeds, statuses, counts and checksums of the draws."""
    within("n_guided", c.n_guided, 0, min(settings.n_guided, len(c.draws)))
    in_focus = [each.focus for each in c.objective.comparisons]
    for index, draw in enumerate(c.draws):
        _check_draw(c, index, draw, in_focus)
    random = c.draws[c.n_guided :]
    n_accepted = sum(draw.status == "accepted" for draw in random)
    expect("n_accepted", c.n_accepted, n_accepted)
    expect("n_rejected", c.n_rejected, len(random) - n_accepted)
    expect("families", c.families, count_families(c.draws))
    if c.format_version > 1:
        _check_checksums(c)
    _check_identical(c)


def look_alike(draws: Sequence[Draw]) -> bool:
    """Whether there are several accepted draws, and their figures are all the same."""
    figures = [
        (draw.disparity, draw.selection_rate, draw.comparisons)
        for draw in draws
        if draw.status == "accepted"
    ]
    return len(figures) > 1 and len(set(figures)) == 1


def _check_draw(c: Record, index: int, draw: Draw, in_focus: list[bool]) -> None:
    name, figures = f"draw {index}", (draw.score, draw.disparity, draw.selection_rate)
    expect(f"the seed of {name}", draw.seed, draw_seed(c.seed, index, c.n_guided))
    expect(f"{name} being guided", draw.guided, index < c.n_guided)
    check_measured(c, name, *figures)
    if draw.selection_rate is None:
        # It raised an error, and so has no figure at all.
        expect(f"the figures of {name}", (*figures, *draw.comparisons), (None,) * 3)
    else:
        n_values = len(draw.comparisons)
        expect(f"the number of comparisons of {name}", n_values, len(in_focus))
    if draw.comparisons:
        within(f"a comparison of {name}", draw.comparisons)
        loss = largest(compress(draw.comparisons, in_focus))
        expect(f"the disparity of {name}", draw.disparity, loss)
    status = judge(c.criteria, *figures, draw.comparisons)
    expect(f"the status of {name}", draw.status, status)


def _check_checksums(c: Record) -> None:
    expect("the number of checksums", len(c.decisions), len(c.draws))
    within("a checksum", c.decisions, 0, _N_CHECKSUMS - 1)
    is_decisive = has_one_split(c) and c.objective.function is None
    # In a long search, different decisions share a checksum now and then.
    by_chance = stats.poisson.isf(1e-6, len(c.draws) ** 2 / 2 / _N_CHECKSUMS)
    first: dict[int, int] = {}
    clashes = set()
    for index, (draw, checksum) in enumerate(zip(c.draws, c.decisions, strict=True)):
        has_decided = draw.selection_rate is not None
        expect(f"draw {index} having a checksum", checksum is not None, has_decided)
        if checksum is None or not is_decisive:
            continue
        twin = first.setdefault(checksum, index)
        if _follows_from_decisions(c, draw) != _follows_from_decisions(
            c, c.draws[twin]
        ):
            clashes.add(_follows_from_decisions(c, draw))
            if len(clashes) > by_chance:
                raise ValueError(
                    f"draws {twin} and {index} made the same decisions, by their "
                    "checksums, but their figures differ"
                )


def _follows_from_decisions(c: Record, draw: Draw) -> tuple[object, ...]:
    score = draw.score if counts_hits(c) else None
    return score, draw.disparity, draw.selection_rate, draw.comparisons


def _check_identical(c: Record) -> None:
    stated, is_fixed = c.identical_decisions, has_one_split(c)
    is_accepted = [draw.status == "accepted" for draw in c.draws]
    if is_fixed and c.format_version > 1:
        checksums = list(compress(c.decisions, is_accepted))
        is_alike = len(checksums) > 1 and len(set(checksums)) == 1
        expect("identical_decisions", stated, is_alike)
    elif stated:
        may_be = look_alike(c.draws) if is_fixed else sum(is_accepted) > 1
        require(may_be, "for these draws, identical_decisions", stated)
