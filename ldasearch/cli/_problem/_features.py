"""Which columns are features, and how their cells become a model's numbers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ldasearch.cli._problem._recipe import Kind
from ldasearch.cli._tables import Column, Mark, Numbers, Table
from ldasearch.cli._wording import InputError, listed, quoted

# With fewer, a draw's training rows may have none, which boosting refuses.
_MIN_NUMBERS = 20

Scale = Literal["percent", "fraction", "other"]


@dataclass(frozen=True)
class Feature:
    """What a search learnt about a column, so that new rows are read alike."""

    name: str
    kind: Kind
    # The key of each category; a model sees its position here.
    categories: tuple[str, ...]
    unit: str
    scale: Scale
    mark: Mark | None
    missing: tuple[str, ...]
    not_missing: tuple[str, ...]


@dataclass(frozen=True)
class Unseen:
    """The categories of a column that the search never met."""

    column: str
    values: list[str]
    n_rows: int
    first_line: int


def choose_features(
    table: Table,
    reserved: Collection[str],
    *,
    features: Sequence[str],
    drop: Sequence[str],
    category: Sequence[str],
    number: Sequence[str],
) -> dict[str, Kind]:
    """The kind of each column to use, by its key. `reserved` columns never are."""
    asked, dropped, categories, numbers = (
        {column.key for column in table.select(names)}
        for names in (features, drop, category, number)
    )
    if both := categories & numbers:
        raise InputError(f"{listed(both)} is in both --category and --number.")
    if barred := [table[key].name for key in reserved if key in asked]:
        table.origin.note(f"Not features, though in --features: {listed(barred)}.")

    kinds: dict[str, Kind] = {}
    left_out: dict[str, list[str]] = {}
    for key, column in table.columns.items():
        if key in reserved or key in dropped or (features and key not in asked):
            continue
        is_numeric = key in numbers or (key not in categories and column.is_numeric())
        flaw = _flaw(column, is_numeric, is_wanted=key in asked | categories)
        if flaw:
            left_out.setdefault(flaw, []).append(column.name)
        else:
            kinds[key] = "number" if is_numeric else "category"

    for flaw, names in left_out.items():
        table.origin.note(f"Not used, {flaw}: {listed(names, 30)}.")
    if not kinds:
        raise InputError(
            "No column is left to learn from. Check --features and --drop: the "
            "target and the sensitive columns are never features."
        )
    return dict(sorted(kinds.items()))


def _flaw(column: Column, is_numeric: bool, is_wanted: bool) -> str | None:
    if is_numeric:
        values = column.numbers().values
        if len(np.unique(values)) == 1:
            return "with one value throughout"
        if np.isfinite(values).sum() < min(_MIN_NUMBERS, len(values)):
            return f"with fewer than {_MIN_NUMBERS} numbers"
        return None
    labels = column.labels()
    if not labels.keys:
        return "with no values"
    if len(np.unique(labels.codes)) == 1:
        return "with one value throughout"
    if not is_wanted and len(labels.keys) > max(20, (labels.codes >= 0).sum() / 2):
        return "as it looks like an id, a date or free text (--category would keep it)"
    return None


def learn_feature(column: Column, kind: Kind) -> tuple[Feature, NDArray[np.float64]]:
    """Describe a column, and give a model's view of it: numbers or category codes."""
    markers = tuple(sorted(column.missing)), tuple(sorted(column.not_missing))
    if kind == "number":
        numbers = column.numbers()
        feature = Feature(
            column.name, kind, (), numbers.unit, _scale(numbers), numbers.mark, *markers
        )
        return feature, numbers.values
    labels = column.labels()
    feature = Feature(
        column.name, kind, tuple(labels.keys), "", "other", None, *markers
    )
    return feature, np.where(labels.codes < 0, np.nan, labels.codes)


def encode_new_rows(
    table: Table, feature: Feature
) -> tuple[NDArray[np.float64], Unseen | None]:
    """Read a column as the search read it. An unseen category counts as missing."""
    column = table[feature.name].declare(feature.missing, feature.not_missing)
    if feature.kind == "number":
        numbers = column.numbers(feature.mark)
        _check_unit(column, numbers, feature)
        return numbers.values, None

    labels = column.labels()
    position = {key: code for code, key in enumerate(feature.categories)}
    codes = np.array([*(position.get(key, np.nan) for key in labels.keys), np.nan])
    values = codes[labels.codes]
    rows = np.isnan(values) & (labels.codes >= 0)
    if not rows.any():
        return values, None
    spellings = [labels.spellings[code] for code in np.unique(labels.codes[rows])]
    return values, Unseen(
        column.name, spellings, int(rows.sum()), int(column.lines[rows][0])
    )


def _scale(numbers: Numbers) -> Scale:
    if numbers.unit == "%":
        return "percent"
    return "other" if (np.abs(numbers.values) > 1).any() else "fraction"


def _check_unit(column: Column, numbers: Numbers, feature: Feature) -> None:
    """Refuse 12 where the search read 12%, the reverse, and € where it read $."""
    units = {numbers.unit, feature.unit} - {""}
    is_other_scale = {_scale(numbers), feature.scale} == {"percent", "other"}
    if feature.unit == "%" and not numbers.unit and column.origin.place == "line":
        # A workbook stores 80% as 0.8, but in text that may as well be 0.8%.
        is_other_scale = bool(np.nan_to_num(numbers.values).any())
    if len(units) < 2 and not is_other_scale:
        return
    row = int(np.nanargmax(np.abs(numbers.values)))
    then = f"with {quoted(feature.unit)}" if feature.unit else "without a unit"
    raise InputError(
        f"{column.place(row)}, but the search read this column {then}, so the scale "
        "may differ. Write it as in the file of the search."
    )
