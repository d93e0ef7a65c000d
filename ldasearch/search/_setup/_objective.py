"""Settle which groups are compared, and how."""

import numpy as np

from ldasearch.certificate._parts import Objective
from ldasearch.disparity._measures import CustomMeasure, Measure, rows_behind_rates
from ldasearch.search._cautions import caution
from ldasearch.search._options import Options
from ldasearch.search._plan import FixedSplit, Splits, baseline_seeds
from ldasearch.search._training._describe import describe


def fix_objective(
    options: Options, splits: Splits, seed: int
) -> tuple[Measure | CustomMeasure, Objective]:
    """Return the measure over the groups that are large enough, and its record."""
    groups, least = splits.training.cohort.groups, options.min_group_size
    given = options.reference_group
    reference = None if given is None else groups.find(given)

    seeds = baseline_seeds(seed)[: 1 if isinstance(splits, FixedSplit) else None]
    cohorts = (splits.validation_of(each).cohort for each in seeds)
    sizes = np.mean([rows_behind_rates(options.disparity, c) for c in cohorts], axis=0)
    size_of = {name: int(size) for name, size in zip(groups.names, sizes, strict=True)}
    used = tuple(np.flatnonzero(sizes >= least).tolist())
    left_out = {name: size for name, size in size_of.items() if size < least}

    remedy = "Merge groups, bring more rows, or lower min_group_size."
    if len(used) < 2:
        raise ValueError(
            f"A gap needs two groups with at least min_group_size={least} rows behind "
            f"their rates in the validation set, and these have {size_of}. {remedy}"
        )
    if reference is not None and reference not in used:
        raise ValueError(
            f"reference_group={given!r} has {int(sizes[reference])} rows behind its "
            f"rate in the validation set, under min_group_size={least}. {remedy}"
        )
    if left_out:
        caution(
            f"Groups with fewer than min_group_size={least} rows behind their rates in "
            f"the validation set are left out of the objective: {left_out}. {remedy}"
        )

    custom = callable(options.disparity)
    objective = Objective(
        measure="custom" if custom else str(options.disparity),
        function=describe(options.disparity) if custom else None,
        pos_label=str(splits.training.pos_label),
        groups=tuple(groups.names[code] for code in used),
        reference_group=None if reference is None else groups.names[reference],
        left_out=tuple(left_out),
        min_group_size=int(least),
    )
    if callable(options.disparity):
        return CustomMeasure(options.disparity, used, reference), objective
    return Measure.between(options.disparity, used, reference), objective
