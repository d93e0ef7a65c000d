"""The sensitive columns as groups, with the names and bins of --group."""

from collections.abc import Sequence

import numpy as np

from ldasearch.cli._tables import Column, Condition, Labels, Table, label_key, tidy
from ldasearch.cli._wording import InputError, option, quoted, suggestion
from ldasearch.disparity._groups import MAX_VALUES_PER_COLUMN

# How the library joins the parts of an intersection.
AND = " & "


def read_groups(
    table: Table, sensitive: Sequence[str], definitions: Sequence[str]
) -> dict[str, Labels]:
    """The groups in each sensitive column, by the column's key."""
    defined: dict[str, list[tuple[str, Condition]]] = {
        column.key: [] for column in table.select(sensitive)
    }
    for text in definitions:
        name, colon, rest = text.partition(":")
        if not (colon and tidy(name)):
            raise InputError(
                f"--group {quoted(text)} needs a name, a colon and a condition, as in "
                "--group 'Black: race=3' or --group 'Older: age>=62'."
            )
        condition = Condition.parse(rest, table)
        if condition.column.key not in defined:
            raise InputError(
                f"--group {quoted(text)} is about a column that is not sensitive. Add "
                f"{option('--sensitive', condition.column.name)}."
            )
        defined[condition.column.key].append((tidy(name), condition))
    return {
        key: _named(table[key], groups) if groups else _as_found(table[key])
        for key, groups in defined.items()
    }


def find_reference(reference: str, names: dict[str, str]) -> str:
    """The key of a group, given its name in any spelling and `names` by their keys."""
    for key in (label_key(reference), AND.join(map(label_key, reference.split("&")))):
        if key in names:
            return key
    raise InputError(
        f"--reference {quoted(reference)} is not a group in the data. "
        + suggestion(reference, names.values())
    )


def _as_found(column: Column) -> Labels:
    column.refuse_doubtful_groups()
    labels = column.labels()
    if len(labels.keys) > MAX_VALUES_PER_COLUMN:
        under, over = f"Under 62: {column.name}<62", f"Older: {column.name}>=62"
        raise InputError(
            f"The sensitive column {quoted(column.name)} has {len(labels.keys):,} "
            f"values, and the limit is {MAX_VALUES_PER_COLUMN}. If it is an age or "
            f"another number, make groups, as with {option('--group', under)} "
            f"{option('--group', over)}."
        )
    return labels


def _named(column: Column, groups: list[tuple[str, Condition]]) -> Labels:
    spellings = {label_key(name): name for name, _ in groups}
    keys = sorted(spellings)
    codes = np.full(len(column.codes), -1, dtype=np.intp)
    for name, condition in groups:
        code, rows = keys.index(label_key(name)), condition.holds()
        if not rows.any():
            raise InputError(f"No row is in the group {quoted(name)}. Check --group.")
        if (taken := rows & (codes >= 0) & (codes != code)).any():
            row = int(taken.argmax())
            raise InputError(
                f"{column.place(row)}, which is in both "
                f"{quoted(spellings[keys[codes[row]]])} and {quoted(name)}. Change "
                "--group so that they do not overlap."
            )
        codes[rows] = code
    return Labels(codes, keys, [spellings[key] for key in keys])
