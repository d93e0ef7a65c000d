"""The one holder of the audit rows."""

from typing import Any

from ldasearch.certificate._parts import Audit, Counts
from ldasearch.search._auditing._audit import audit, examine
from ldasearch.search._dataset import Dataset
from ldasearch.search._plan import Plan
from ldasearch.search._training._scoring import decide
from ldasearch.search._training._seeding import one_thread


class Auditor:
    """Measures models on the audit set, if the search has one."""

    def __init__(self, plan: Plan, rows: Dataset | None, baseline: Any) -> None:
        self._plan, self._rows = plan, rows
        # Now, so that audit rows that it cannot read do not come to light at the end.
        self._before = examine(baseline, rows, plan) if rows else None

    def count(self, model: Any) -> Counts:
        """Return what a rule needs in order to limit an incumbent's true loss."""
        assert self._rows is not None
        with one_thread():
            counts = self._rows.cohort.count(decide(model, self._rows))
        used: Any = counts[list(self._plan.measure.groups)].tolist()
        return tuple((tuple(group[0]), tuple(group[1])) for group in used)

    def audit(self, model: Any, alpha: float, looks: int) -> Audit | None:
        """Compare the chosen model with the baseline."""
        if self._rows is None or self._before is None:
            return None
        return audit(self._plan, self._rows, model, self._before, alpha, looks)
