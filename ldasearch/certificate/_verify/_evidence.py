"""Check that a summary of decisions on the audit set is one that rows could give."""

from ldasearch.certificate._record import Record
from ldasearch.certificate._verify._claims import expect, require, within
from ldasearch.certificate._verify._setup import n_audit_rows
from ldasearch.disparity._evidence import Evidence


def check_evidence(c: Record, name: str, evidence: Evidence, n_rates: int) -> None:
    """Refuse evidence of the wrong size, or more precise than the audit set allows."""
    columns = evidence.selected, evidence.total, evidence.freedom
    expect(f"the number of rates in {name}", [*map(len, columns)], [n_rates] * 3)
    n_rows, is_counted = n_audit_rows(c), not (c.data.weighted or c.data.clustered)
    for selected, total, freedom in zip(*columns, strict=True):
        within(f"the rows behind a rate in {name}", total, 0, n_rows)
        within(f"the rows selected in {name}", selected, 0, total)
        within(f"the degrees of freedom in {name}", freedom, 0, n_rows)
        if freedom is None:
            is_whole = is_counted and selected % 1 == total % 1 == 0
            require(is_whole, f"an exact count in {name}", (selected, total))
        elif is_counted and not c.objective.estimated:
            require(False, f"for a plain sample, {name}", "approximate")

    pairs = [(i, j) for i, j, _ in evidence.correlations]
    require(pairs == sorted(set(pairs)), f"the rates correlated in {name}", pairs)
    for i, j, correlation in evidence.correlations:
        is_possible = (
            0 <= i < j < n_rates
            and -1 < correlation < 1
            and all(0 < evidence.selected[k] < evidence.total[k] for k in (i, j))
            and (evidence.freedom[i], evidence.freedom[j]) != (None, None)
        )
        require(is_possible, f"a correlation in {name}", (i, j, correlation))
