"""Numbers as people write them: 1,200.50 and 1.200,50, $1,200, (42), 12%, 36 months."""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_PLAIN = r"^-?(\d+(\.\d+)?|\.\d+)([eE][+-]?\d+)?$"
_THREE_DECIMALS = r"^(-?[1-9]\d{0,2}\.\d{3})$"

_CURRENCY = "(?:[$£€¥₹]|USD|EUR|GBP|CHF|CAD|AUD)"
_DRESSED = re.compile(
    rf"(?P<sign>[+-])? ?(?P<before>{_CURRENCY})? ?(?P<inner_sign>[+-])?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?:[eE](?P<exponent>[+-]?\d{1,3}))?"
    rf"(?P<last_sign>-)?(?: ?(?P<after>{_CURRENCY}|%)| (?P<word>[^\W\d_]{{1,12}}))?",
    re.ASCII,
)
_WITH_POINT = re.compile(
    r"(?:\d*|[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"
)
_WITH_COMMA = re.compile(r"(?:\d*|[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*)(?:,\d+)?")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_NOT_A_NUMBER = (math.nan, math.nan, "")


@dataclass(frozen=True)
class Readings:
    """What each text is worth under either decimal mark; NaN where it cannot be."""

    point: NDArray[np.float64]
    comma: NDArray[np.float64]
    units: NDArray[np.object_]

    @property
    def is_number(self) -> NDArray[np.bool_]:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def needs_point(self) -> NDArray[np.bool_]:
        return np.isnan(self.comma) & ~np.isnan(self.point)

    @property
    def needs_comma(self) -> NDArray[np.bool_]:
        return np.isnan(self.point) & ~np.isnan(self.comma)

    @property
    def is_ambiguous(self) -> NDArray[np.bool_]:
        return (self.point < self.comma) | (self.point > self.comma)


def read_number(text: str) -> tuple[float, float, str]:
    """The value with a decimal point, the value with a decimal comma, and the unit.

    >>> read_number("1,234"), read_number("$1,234"), read_number("(12,5%)")
    ((1234.0, 1.234, ''), (1234.0, nan, '$'), (nan, -0.125, '%'))
    """
    if len(text) > 100:
        return _NOT_A_NUMBER
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip(" \0")
    text, n_brackets = re.subn(rf"^({_CURRENCY}?) ?\((.*)\)$", r"\1\2", text)
    match = _DRESSED.fullmatch(text)
    if match is None:
        return _NOT_A_NUMBER
    signs = "".join(filter(None, match.group("sign", "inner_sign", "last_sign")))
    signs += "-" * n_brackets
    units = list(filter(None, match.group("before", "after", "word")))
    if len(signs) > 1 or len(units) > 1:
        return _NOT_A_NUMBER

    unit = "".join(units).casefold()
    # Moving the exponent gives exactly the float of 0.07; dividing 7 by 100 may not.
    exponent = int(match["exponent"] or 0) - 2 * (unit == "%")

    def value(form: re.Pattern[str], mark: str) -> float:
        if not form.fullmatch(match["digits"]):
            return math.nan
        digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
        number = float(f"{signs}{digits}e{exponent}")
        return number if math.isfinite(number) else math.nan

    point, comma = value(_WITH_POINT, "."), value(_WITH_COMMA, ",")
    if match["before"] in ("$", "£") and point > comma:
        comma = math.nan
    return point, comma, unit


def read_numbers(texts: pa.Array) -> Readings:
    """`read_number` for many texts, with the plain ones converted in bulk."""
    is_plain = matches(texts, _PLAIN) & ~matches(texts, _THREE_DECIMALS)
    point = np.full(len(texts), np.nan)
    point[is_plain] = texts.filter(is_plain).cast(pa.float64()).to_numpy()
    point[np.isinf(point)] = np.nan
    comma = np.where(matches(texts, r"\."), np.nan, point)
    units = np.full(len(texts), "", dtype=object)

    dressed = np.flatnonzero(~is_plain & matches(texts, r"\p{Nd}"))
    for index, text in zip(dressed, texts.take(dressed).to_pylist(), strict=True):
        point[index], comma[index], units[index] = read_number(text)
    return Readings(point, comma, units)


def matches(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which texts hold a match of a regular expression."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def unambiguous(texts: pa.Array) -> pa.Array:
    """Write the 1.234 of a file that stores true numbers as 1.2340."""
    return pc.replace_substring_regex(texts, _THREE_DECIMALS, r"\10")


def unambiguous_text(number: float) -> str:
    """`unambiguous` for one number."""
    return re.sub(_THREE_DECIMALS, r"\g<1>0", repr(number).removesuffix(".0"))
