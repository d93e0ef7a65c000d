"""Compare the parts of a certificate with those that a replay gives."""

import re
from dataclasses import asdict, replace
from typing import Any

from ldasearch.certificate import Certificate
from ldasearch.certificate._first_format import in_first_format
from ldasearch.certificate._parts import Audit, Criteria
from ldasearch.certificate._verify._claims import differences, shown
from ldasearch.disparity._cohort import Cohort
from ldasearch.models._hashing import column_names
from ldasearch.search._auditing._facts import describe_data, describe_procedure
from ldasearch.search._auditing._replay._result import Difference
from ldasearch.search._dataset import Dataset
from ldasearch.search._history import Outcome
from ldasearch.search._options import Options
from ldasearch.search._plan import Plan
from ldasearch.stopping._rule_record import rule_to_dict

# Another machine's arithmetic can move a score or a cut-off by this much.
_TOLERANCE = 1e-6

# The fields that no version of a library changes. Any other may come from training.
_FIXED = re.compile(
    r"""(
        seed | delta | rule_options | objective | data | context\.features
      | criteria\.scoring
      | procedure\.(param_distributions | trained_on_groups | protected_features)
      | procedure\.settings(?!\.cv)
      | draws\[\d+\]\.(seed | family | guided)
      | audit\.(n_unknown | n_no_outcome)
      | audit(\.baseline)?\.groups\[\d+\]\.(n_rows | size | n_favourable)
    )\b""",
    re.VERBOSE,
)
# What `compare_setup` and `compare_draw` compare; and what no data can show.
_ALREADY = "seed delta rule_options objective data criteria procedure settings draws"
_UNKNOWABLE = "format_version versions recipe context"


def compare_setup(
    stated: Certificate, options: Options, data: Dataset, plan: Plan, criteria: Criteria
) -> list[Difference]:
    """Compare all that was fixed before the first draw."""
    procedure = describe_procedure(options, plan, data)
    # The budget is the certificate's own, however it was written.
    budget = {"max_time": stated.procedure.settings["max_time"]}
    facts = describe_data(plan, data, stated.draws[stated.winner.index])
    found = {
        "seed": stated.seed if options.seed is None else options.seed,
        "delta": float(options.delta),
        "rule_options": rule_to_dict(options.rule),
        "objective": plan.objective,
        "data": facts if stated.format_version > 1 else replace(facts, n_features=None),
        "criteria": criteria,
        "procedure": replace(procedure, settings=procedure.settings | budget),
    }
    different = _compare({name: getattr(stated, name) for name in found}, found)
    if stated.format_version > 1:
        features = tuple(map(str, column_names(data.X) or ()))
        names = "context.features", stated.context.features, features
        different += [_difference(*pair, False) for pair in differences(*names)]
    return different


def compare_audit_rows(stated: Audit, cohort: Cohort) -> list[Difference]:
    """Compare what is said of the audit set itself, whatever the models decide."""
    counts = cohort.count(cohort.truth)
    if len(counts) != len(stated.groups):
        # The objectives differ too.
        return []
    groups = tuple(
        replace(
            group,
            n_rows=round(cells.sum()),
            n_favourable=None if group.n_favourable is None else round(cells[1].sum()),
        )
        for group, cells in zip(stated.groups, counts, strict=True)
    )
    found = replace(
        stated,
        groups=groups,
        n_unknown=cohort.groups.n_unknown,
        n_no_outcome=len(cohort) - len(cohort.with_outcomes()),
    )
    return _compare({"audit": stated}, {"audit": found})


def compare_draw(stated: Certificate, index: int, found: Outcome) -> list[Difference]:
    """Compare one draw, and the checksum of its decisions if there is one."""
    checksum = stated.decisions[index] if stated.decisions else found.decisions
    pairs = (
        *differences(f"draws[{index}]", stated.draws[index], found.draw, _TOLERANCE),
        *differences(f"decisions[{index}]", checksum, found.decisions),
    )
    is_same_model = bool(stated.decisions) and checksum == found.decisions

    def from_training(path: str) -> bool:
        follows = re.search(r"\.(disparity|selection_rate|comparisons)", path)
        return not (_FIXED.match(path) or (is_same_model and follows))

    return [_difference(*pair, from_training(pair[0]), index) for pair in pairs]


def compare_conclusion(stated: Certificate, found: Certificate) -> list[Difference]:
    """Compare the winner, the audit, the flags and the warnings."""
    ours, theirs = (
        {
            name: value
            for name, value in asdict(replace(each, draws=(), decisions=())).items()
            if name not in f"{_ALREADY} {_UNKNOWABLE}".split()
        }
        for each in (stated, found)
    )
    if stated.format_version == 1:
        return _compare(in_first_format(ours), in_first_format(theirs))
    # Whoever ran the search may have added warnings, but may not have dropped any.
    return _compare(ours, theirs) + [
        Difference("context.warnings", f"it leaves out the warning {text!r}", True)
        for text in found.context.warnings
        if text not in stated.context.warnings
    ]


def _compare(stated: dict[str, Any], found: dict[str, Any]) -> list[Difference]:
    return [
        _difference(*pair, from_training=not _FIXED.match(pair[0]))
        for pair in differences("", stated, found, _TOLERANCE)
    ]


def _difference(
    path: str, stated: Any, found: Any, from_training: bool, draw: int | None = None
) -> Difference:
    text = f"{path} is stated as {shown(stated)}, but the data gives {shown(found)}"
    return Difference(path, text, from_training, draw)
