"""From the text of an option to its value, for flags and study files alike."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

Converter = Callable[[str], Any]


def _number(
    meaning: str, holds: Callable[[float], bool], kind: type = float
) -> Converter:
    def convert(text: str) -> float:
        try:
            if math.isfinite(value := kind(text)) and holds(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise ArgumentTypeError(f"must be {meaning}, got {text!r}")

    return convert


NUMBER = _number("a plain number", lambda x: True)
SHARE = _number("a number between 0 and 1, such as 0.01", lambda x: 0 < x < 1)
FRACTION = _number("a number from 0 to 1, such as 0.1", lambda x: 0 <= x <= 1)
AMOUNT = _number("a plain number above 0", lambda x: x > 0)
COUNT = _number("a whole number above 0", lambda x: x > 0, int)
WHOLE = _number("a whole number, 0 or more", lambda x: x >= 0, int)
SEED = _number("a whole number from 0 to 4294967295", lambda x: 0 <= x < 2**32, int)
JOBS = _number("a whole number above 0, or -1", lambda x: x > 0 or x == -1, int)
_MARGIN = _number("auto, off or a number from 0 to 1", lambda x: 0 <= x <= 1)
_COUNT_OR_ALL = _number("all or a whole number, 0 or more", lambda x: x >= 0, int)


def count_or_all(text: str) -> int | None:
    return None if text == "all" else _COUNT_OR_ALL(text)


def margin(text: str) -> str | float:
    return text if text in ("auto", "off") else _MARGIN(text)
