"""Conditions on a column, such as ``action_taken=1,3`` and ``age>=16``."""

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ldasearch.cli._tables._column import Column
from ldasearch.cli._tables._numbers import read_number
from ldasearch.cli._tables._spelling import label_key
from ldasearch.cli._tables._table import Table
from ldasearch.cli._wording import InputError, quoted, suggestion

_SIGN = re.compile("!=|<=|>=|==|[=<>]")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    """A test of each row. A row whose value is missing never passes."""

    column: Column
    sign: str
    operand: str

    @classmethod
    def parse(cls, text: str, table: Table) -> Self:
        signs = list(_SIGN.finditer(text))
        if not signs:
            raise InputError(
                f"{quoted(text)} is not a condition. Write it like 'status=1,3', "
                "'status!=4' or 'age>=16', with the quotes: a shell takes a bare < or "
                "> for a file."
            )
        # The column's own name may hold one of the signs.
        sign = next((s for s in signs if text[: s.start()] in table), signs[0])
        column = table[text[: sign.start()]]
        return cls(column, sign[0].replace("==", "="), text[sign.end() :].strip())

    def holds(self) -> NDArray[np.bool_]:
        if self.sign in _ORDERS:
            return _ORDERS[self.sign](self.column.numbers().values, self.threshold())
        labels = self.column.labels()
        wanted = []
        for value in self.column.split(self.operand):
            if label_key(value) not in labels.keys:
                raise InputError(
                    f"Column {quoted(self.column.name)} has no value {quoted(value)}. "
                    + suggestion(value, labels.spellings)
                )
            wanted.append(labels.keys.index(label_key(value)))
        return np.isin(labels.codes, wanted, invert=self.sign == "!=") & (
            labels.codes >= 0
        )

    def threshold(self) -> float:
        value, _, unit = read_number(self.operand)
        if math.isnan(value) or "," in self.operand or unit.isalpha():
            raise InputError(
                f"{quoted(self.column.name)} cannot be compared with "
                f"{quoted(self.operand)}. Write a plain number, such as 50000 or 0.5."
            )
        return value


def keep_where(table: Table, conditions: Iterable[str]) -> Table:
    """The rows that meet all the conditions."""
    for text in conditions:
        rows = Condition.parse(text, table).holds()
        table = table.keep(rows, f"that do not meet {quoted(text)}")
    return table
