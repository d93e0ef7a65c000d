"""What a model's preprocessing makes of each feature.

Every step that the command line uses works on one column at a time. So a feature's
few kinds of value can be sent through the fitted step, and the results tabulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    OrdinalEncoder,
    StandardScaler,
)

from ldasearch.cli._storage._arrays import Floats
from ldasearch.models import RandomFeatureMask

# Two amounts stand for all: a step either lets both through or makes them the same.
_AMOUNTS = (0.0, 1.0)
_ONE_TO_ONE = (FunctionTransformer, OrdinalEncoder, RandomFeatureMask, StandardScaler)


@dataclass(frozen=True)
class Input:
    """A column that the classifier sees, as a function of one feature."""

    feature: int
    is_category: bool
    # The result for each category or for `_AMOUNTS`, and last for a gap.
    values: Floats
    # An amount that gets through arrives as ``(amount - center) / scale``.
    center: float = 0.0
    scale: float = 1.0

    @property
    def is_amount(self) -> bool:
        """Whether the amount itself gets through, and not just that there is one."""
        return not self.is_category and tuple(self.values[:2]) == _AMOUNTS


def raw_inputs(n_categories: Sequence[int]) -> list[Input]:
    """The features before any step. An amount has 0 categories."""
    return [
        Input(feature, count > 0, np.array([*(range(count) or _AMOUNTS), np.nan]))
        for feature, count in enumerate(n_categories)
    ]


def after(step: Any, inputs: list[Input]) -> list[Input]:
    """The columns that a fitted step makes of `inputs`."""
    if step is None or step == "passthrough":
        return inputs
    if isinstance(step, Pipeline):
        for _, each in step.steps:
            inputs = after(each, inputs)
        return inputs
    if isinstance(step, ColumnTransformer):
        positions = np.arange(len(inputs))
        return [
            output
            for name, each, columns in step.transformers_
            if step.output_indices_[name].stop > step.output_indices_[name].start
            for output in after(each, [inputs[at] for at in positions[columns]])
        ]

    sources = [inputs[at] for at in _sources(step, len(inputs))]
    outputs = [
        replace(source, values=column[: len(source.values)])
        for source, column in zip(sources, _tabulate(step, inputs).T, strict=True)
    ]
    if isinstance(step, StandardScaler):
        for at in (at for at, source in enumerate(sources) if source.is_amount):
            outputs[at] = replace(
                outputs[at],
                values=np.array([*_AMOUNTS, outputs[at].values[-1]]),
                center=step.mean_[at],
                scale=step.scale_[at],
            )
    return outputs


def _sources(step: Any, n_inputs: int) -> list[int]:
    """For each column that a step puts out, the one that it was made from."""
    each_once = list(range(n_inputs))
    if isinstance(step, _ONE_TO_ONE):
        return each_once
    if isinstance(step, SimpleImputer):
        return [*each_once, *(step.indicator_.features_ if step.add_indicator else ())]
    if isinstance(step, OneHotEncoder):
        rare = getattr(step, "infrequent_categories_", [None] * n_inputs)
        widths = [
            len(categories) - (0 if merged is None else len(merged) - 1)
            for categories, merged in zip(step.categories_, rare, strict=True)
        ]
        return np.repeat(each_once, widths).tolist()
    raise TypeError(f"{type(step).__name__} has no form as plain arrays")


def _tabulate(step: Any, inputs: list[Input]) -> Floats:
    n_rows = max(len(each.values) for each in inputs)
    table: Any = np.column_stack([np.resize(each.values, n_rows) for each in inputs])
    if hasattr(step, "feature_names_in_"):
        table = pd.DataFrame(table, columns=step.feature_names_in_)
    return np.asarray(step.transform(table), dtype=np.float64)
