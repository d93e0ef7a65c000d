"""The target column as a favourable and an unfavourable outcome."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ldasearch.cli._tables import Column, Condition, label_key
from ldasearch.cli._wording import InputError, counted, listed, option, quoted

# Targets whose second value is favourable unless --positive says otherwise.
_NO_AND_YES = [["0", "1"], ["-1", "1"], ["no", "yes"], ["n", "y"], ["false", "true"]]
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


@dataclass(frozen=True)
class Outcome:
    """Each row's outcome: 1 favourable, 0 not, -1 missing. `labels` words 0 and 1."""

    codes: NDArray[np.int_]
    labels: tuple[str, str]
    # The favourable outcome in full, such as "status = approved".
    description: str


def read_outcome(column: Column, positive: str | None, is_filtered: bool) -> Outcome:
    """Read the target. `is_filtered` says that --where has chosen among its values."""
    cut = re.fullmatch(r"\s*([<>]=?)\s*(.+)", positive or "")
    # In the Adult data, >50K is a label.
    if cut and not column.holds(cut[0]):
        outcome = _cut(Condition(column, cut[1], cut[2]))
    else:
        outcome = _choose(column, positive, is_filtered)
    if not ((outcome.codes == 0).any() and (outcome.codes == 1).any()):
        which = "every" if (outcome.codes == 1).any() else "no"
        raise InputError(
            f"With {quoted(outcome.description)}, {which} row has the favourable "
            "outcome, so there is nothing to learn. Check --positive and --where."
        )
    return outcome


def _cut(condition: Condition) -> Outcome:
    is_missing = np.isnan(condition.column.numbers().values)
    sign, threshold = condition.sign, f"{condition.threshold():.15g}"
    return Outcome(
        np.where(is_missing, -1, condition.holds()),
        (f"{_OPPOSITES[sign]}{threshold}", f"{sign}{threshold}"),
        f"{condition.column.name} {sign} {threshold}",
    )


def _choose(column: Column, positive: str | None, is_filtered: bool) -> Outcome:
    labels = column.labels()
    found = (
        f"The target {quoted(column.name)} has "
        f"{counted(len(labels.keys), 'value')}: {listed(labels.spellings) or 'none'}."
    )
    if len(labels.keys) < 2:
        raise InputError(f"{found} It needs two. Check --target and --where.")
    if positive is None and labels.keys in _NO_AND_YES:
        positive = labels.keys[1]
    if positive is None:
        remedy = "with --positive VALUE"
        if len(labels.keys) > 2:
            remedy += ", or cut a number in two, as with --positive '>50000'"
        raise InputError(f"{found} Say which is favourable, {remedy}.")

    is_favourable = Condition(column, "=", positive).holds()
    keys = set(map(label_key, column.split(positive)))
    spelt = list(zip(labels.keys, labels.spellings, strict=True))
    good = [spelling for key, spelling in spelt if key in keys]
    bad = [spelling for key, spelling in spelt if key not in keys]
    # A withdrawn application, or a typing mistake, is not a denial.
    if len(bad) > 1 and not is_filtered:
        counts = np.bincount(labels.codes[(labels.codes >= 0) & ~is_favourable])
        example = f"{column.name}={','.join(good)},{labels.spellings[counts.argmax()]}"
        raise InputError(
            f"{found} List those that are outcomes, favourable or not, as with "
            f"{option('--where', example)}. Other rows are then left out."
        )
    return Outcome(
        np.where(labels.codes < 0, -1, is_favourable),
        (" or ".join(bad), " or ".join(good)),
        f"{column.name} = {' or '.join(good)}",
    )
