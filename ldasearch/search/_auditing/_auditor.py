"""The one holder of the audit rows."""

from typing import Any

import msgspec

from ldasearch.certificate._parts import Audit, Counts, IncumbentAudit, Winner
from ldasearch.certificate._parts._features import FeatureReport
from ldasearch.disparity._evidence import gather
from ldasearch.disparity._measures import Measure
from ldasearch.search._auditing._audit import audit, examine
from ldasearch.search._auditing._features import weigh_features
from ldasearch.search._dataset import Dataset
from ldasearch.search._plan import Plan
from ldasearch.search._training._column import ProductionColumn
from ldasearch.search._training._scoring import decide
from ldasearch.search._training._seeding import one_thread
from ldasearch.stopping._rules import Rule


class Auditor:
    """Measures models on the audit set, if the search has one."""

    def __init__(
        self, plan: Plan, rule: Rule, rows: Dataset | None, baseline: Any
    ) -> None:
        self._plan, self._rule, self._rows = plan, rule, rows
        self._baseline = None if isinstance(baseline, ProductionColumn) else baseline
        # Now, so that audit rows that it cannot read do not come to light at the end.
        self._before = examine(baseline, rows, plan) if rows else None

    def look(self, index: int, model: Any) -> IncumbentAudit:
        """Return what the rule needs in order to limit an incumbent's true loss."""
        rows, measure = self._rows, self._plan.measure
        assert rows is not None
        assert isinstance(measure, Measure)
        with one_thread():
            decisions = decide(model, rows)
        if self._rule.name == "audited":
            return IncumbentAudit(
                index, evidence=gather(measure, rows.cohort, decisions)
            )
        counts = rows.cohort.count(decisions)[list(measure.groups)]
        return IncumbentAudit(index, msgspec.convert(counts.tolist(), Counts))

    def audit(self, model: Any, alpha: float, looks: int) -> Audit | None:
        """Compare the chosen model with the baseline."""
        if self._rows is None or self._before is None:
            return None
        return audit(self._plan, self._rows, model, self._before, alpha, looks)

    def weigh(self, model: Any, winner: Winner, seed: int) -> FeatureReport | None:
        """Find which features carry the gap; with no audit set, on validation rows."""
        return weigh_features(
            self._plan,
            self._rows or self._plan.validation_of(seed),
            chosen=model,
            baseline=self._baseline,
            dropped=winner.masked_features,
        )
