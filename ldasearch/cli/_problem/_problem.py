"""The arrays that a search is fitted on.

They hold keys, never spellings, and the features come in one order, so that every
way of saving a table gives the same arrays, hash and draws.
"""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ldasearch.cli._problem._features import Feature, learn_feature
from ldasearch.cli._problem._groups import AND, read_groups
from ldasearch.cli._problem._outcome import Outcome, read_outcome
from ldasearch.cli._problem._recipe import Kind, Rows
from ldasearch.cli._tables import Condition, Labels, Table, keep_where
from ldasearch.cli._wording import InputError, counted, listed, quoted


@dataclass(frozen=True)
class Cases:
    """The rows in use, with their outcomes and their groups by sensitive column."""

    table: Table
    target: str
    outcome: Outcome
    groups: dict[str, Labels]

    @property
    def reserved(self) -> list[str]:
        """The keys of the columns that are never features."""
        return [self.target, *self.groups]


@dataclass(frozen=True)
class Problem:
    X: pd.DataFrame
    y: NDArray[np.int_]
    sensitive: pd.DataFrame
    # In the order of the columns of X.
    features: tuple[Feature, ...]
    outcome: Outcome
    # The file's spelling of each key.
    group_names: dict[str, str]
    column_names: dict[str, str]

    def digest(self) -> str:
        """A SHA-256 of the arrays, and of the categories that their codes stand for."""
        sha = hashlib.sha256(json.dumps([*self.X, *self.sensitive]).encode())
        sha.update(json.dumps([(f.kind, f.categories) for f in self.features]).encode())
        sha.update(self.X.fillna(np.inf).to_numpy("<f8").tobytes())
        sha.update(self.y.astype("u1").tobytes())
        for _, groups in self.sensitive.items():
            sha.update(json.dumps(list(groups.cat.categories)).encode())
            sha.update(groups.cat.codes.to_numpy("<i4").tobytes())
        return sha.hexdigest()


def read_cases(table: Table, rows: Rows) -> Cases:
    table = table.declare(rows.missing, rows.not_missing)
    target = table[rows.target]
    if any(column.key == target.key for column in table.select(rows.sensitive)):
        raise InputError(f"{quoted(target.name)} is both --target and --sensitive.")

    is_filtered = any(
        Condition.parse(text, table).column.key == target.key for text in rows.where
    )
    table = keep_where(table, rows.where)
    outcome = read_outcome(table[target.key], rows.positive, is_filtered)
    is_known = outcome.codes >= 0
    table = table.keep(is_known, f"with no {quoted(target.name)}")
    outcome = Outcome(outcome.codes[is_known], outcome.labels, outcome.description)
    table.origin.note(
        f"Favourable outcome: {outcome.description}, in {outcome.codes.sum():,} of "
        f"{counted(len(table), 'row')}."
    )
    groups = read_groups(table, rows.sensitive, rows.group)
    for key, labels in groups.items():
        table.origin.note(_count_groups(table[key].name, labels))
    return Cases(table, target.key, outcome, groups)


def pose(cases: Cases, kinds: dict[str, Kind]) -> Problem:
    table = cases.table
    # Categories first, so that a step that recodes them leaves them in place.
    keys = sorted(kinds, key=lambda key: (kinds[key] != "category", key))
    learnt = {key: learn_feature(table[key], kinds[key]) for key in keys}
    for kind, title in [("number", "Numbers"), ("category", "Categories")]:
        if names := [table[key].name for key in keys if kinds[key] == kind]:
            table.origin.note(f"{title} ({len(names)}): {listed(names, 50)}.")

    sensitive = {
        key: pd.Categorical.from_codes(labels.codes, labels.keys)
        for key, labels in cases.groups.items()
    }
    return Problem(
        X=pd.DataFrame({key: values for key, (_, values) in learnt.items()}),
        y=cases.outcome.codes,
        sensitive=pd.DataFrame(sensitive),
        features=tuple(feature for feature, _ in learnt.values()),
        outcome=cases.outcome,
        group_names=_group_names(list(cases.groups.values())),
        column_names={key: column.name for key, column in table.columns.items()},
    )


def _count_groups(name: str, labels: Labels) -> str:
    unknown, *counts = np.bincount(labels.codes + 1)
    parts = [
        f"{quoted(spelling)} {count:,}"
        for spelling, count in zip(labels.spellings, counts, strict=True)
    ]
    parts += [f"unknown {unknown:,}"] if unknown else []
    return f"Groups in {quoted(name)}: {', '.join(parts)}."


def _group_names(columns: list[Labels]) -> dict[str, str]:
    codes = np.column_stack([labels.codes for labels in columns])
    names = {}
    for cell in np.unique(codes[(codes >= 0).all(axis=1)], axis=0):
        parts = list(zip(columns, cell, strict=True))
        key = AND.join(labels.keys[code] for labels, code in parts)
        names[key] = AND.join(labels.spellings[code] for labels, code in parts)
    return names
