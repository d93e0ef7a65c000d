"""Check the audited scores, and the intervals for their change."""

from ldasearch.certificate._parts._basis import Basis
from ldasearch.certificate._record import Record
from ldasearch.certificate._verify._claims import (
    around,
    expect,
    is_share_of,
    require,
    within,
)
from ldasearch.certificate._verify._setup import check_score, counts_hits
from ldasearch.disparity._score_intervals import Change, accuracy_interval


def check_performance(c: Record, basis: Basis, alpha: float) -> None:
    """Check the search's score, AUC and KS."""
    scores, change = (basis.chosen.score, basis.baseline.score), basis.score_change
    for score in scores:
        check_score(c, "an audited score", score)
    stated = change and (change.chosen, change.baseline)
    expect("the scores compared", stated, None if None in scores else scores)
    expect("having a KS", basis.ks is not None, basis.auc is not None)
    for name, each in (("AUC", basis.auc), ("KS", basis.ks)):
        if each is not None:
            _check_symmetric(name, each)
    if change is None:
        return

    if c.criteria.scoring == "roc_auc" and basis.auc is not None:
        expect("the interval for the score", change.interval, basis.auc.interval)
    elif c.criteria.scoring == "accuracy":
        _check_symmetric("accuracy", change)
    elif change.interval is not None:
        around("the change in score", change.interval, change.chosen - change.baseline)
    if counts_hits(c):
        _check_hits(c, basis, change, alpha)


def _check_symmetric(name: str, change: Change) -> None:
    within(f"an audited {name}", (change.chosen, change.baseline))
    if change.interval is None:
        raise ValueError(f"the change in {name} has no interval")
    gain, (low, high) = change.chosen - change.baseline, change.interval
    around(f"the change in {name}", change.interval, gain)
    margin = max(gain - low, high - gain)
    found = max(-1.0, gain - margin), min(1.0, gain + margin)
    expect(f"the interval for the change in {name}", change.interval, found)


def _check_hits(c: Record, basis: Basis, change: Change, alpha: float) -> None:
    """Check accuracies against the people for whom the two models differ."""
    n_scored = basis.n_rows - basis.n_no_outcome
    for score in (change.chosen, change.baseline):
        name = f"among {n_scored} rows, an audited accuracy"
        require(is_share_of(score, n_scored), name, score)
    gained, lost = basis.swaps.swapped_in, basis.swaps.swapped_out
    n_changed = sum(each.n_rows - each.n_no_outcome for each in (gained, lost))
    gain = change.chosen - change.baseline
    if gained.n_favourable is not None and lost.n_unfavourable is not None:
        n_better = gained.n_favourable + lost.n_unfavourable
        expect("the change in accuracy", gain, (2 * n_better - n_changed) / n_scored)
    within("the change in accuracy", abs(gain), 0, n_changed / n_scored)
    if not c.data.clustered:
        interval = accuracy_interval(gain, n_changed, n_scored, alpha)
        expect("the interval for the change in accuracy", change.interval, interval)
