"""The parts of a certificate.

Their fields are the stored format. A figure that is undefined is None, never 0.
"""

from ldasearch.certificate._parts._audit import Audit, GroupAudit, ModelAudit
from ldasearch.certificate._parts._draws import (
    Counts,
    Draw,
    Family,
    IncumbentAudit,
    Interval,
    Status,
    StopReason,
    Winner,
)
from ldasearch.certificate._parts._objective import Objective
from ldasearch.certificate._parts._procedure import Criteria, Data, Procedure

# Pickles name these by this path.
__all__ = [
    "Audit",
    "Counts",
    "Criteria",
    "Data",
    "Draw",
    "Family",
    "GroupAudit",
    "IncumbentAudit",
    "Interval",
    "ModelAudit",
    "Objective",
    "Procedure",
    "Status",
    "StopReason",
    "Winner",
]
