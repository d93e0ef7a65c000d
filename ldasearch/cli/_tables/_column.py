"""One column of text, and its reading as numbers or as labels."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ldasearch.cli._tables._numbers import Readings, matches, read_number, read_numbers
from ldasearch.cli._tables._spelling import MISSING, label_key, name_key, tidy
from ldasearch.cli._wording import InputError, counted, listed, option, quoted

Mark = Literal["point", "comma"]
# The decimal mark of a text that may have either, and the reason, if a file has one.
MarkFinder = Callable[[str], tuple[Mark, str] | None]


@dataclass(frozen=True)
class Numbers:
    """A float for each row, NaN where missing, and how they were written."""

    values: NDArray[np.float64]
    unit: str
    # None if every number reads the same with either.
    mark: Mark | None


@dataclass(frozen=True)
class Labels:
    """For each row an index into the sorted `keys`, or -1 where missing.

    `spellings` has the commonest way in which the file writes each key.
    """

    codes: NDArray[np.intp]
    keys: list[str]
    spellings: list[str]


@dataclass(frozen=True)
class Origin:
    """What the columns of one file share."""

    # What a position is called: a "line" of text, or a "row" of a sheet.
    place: str
    notes: list[str]
    # The mark that the user gave, and failing that, the one that the file suggests.
    decimal: Mark | None
    find_mark: MarkFinder

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class Column:
    """Row i holds ``texts[codes[i]]`` and stands on line ``lines[i]`` of the file.

    Texts are distinct and all in use, so each is examined once. `missing` and
    `not_missing` hold the keys of what the user declared to be so.
    """

    name: str
    texts: pa.Array
    codes: NDArray[np.integer]
    lines: NDArray[np.int64]
    origin: Origin
    missing: frozenset[str] = frozenset()
    not_missing: frozenset[str] = frozenset()

    @property
    def key(self) -> str:
        return name_key(self.name)

    def take(self, rows: NDArray[np.bool_]) -> Self:
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        texts = self.texts.take(used)
        return replace(self, texts=texts, codes=codes, lines=self.lines[rows])

    def declare(self, missing: Iterable[str], not_missing: Iterable[str]) -> Self:
        """This column with more values that do, or do not, mean "missing"."""
        return replace(
            self,
            missing=self.missing.union(map(label_key, missing)),
            not_missing=self.not_missing.union(map(label_key, not_missing)),
        )

    def cells(self) -> list[str]:
        """The text of each row."""
        return np.array(self.texts.to_pylist(), dtype=object)[self.codes].tolist()

    def place(self, row: int) -> str:
        """The start of a message about one cell."""
        text = self.texts[int(self.codes[row])].as_py()
        return (
            f"Column {quoted(self.name)} has {quoted(text)} on "
            f"{self.origin.place} {self.lines[row]}"
        )

    def holds(self, text: str) -> bool:
        return name_key(text).rstrip(".") in (
            name_key(cell).rstrip(".") for cell in self._strings
        )

    def split(self, values: str) -> list[str]:
        """Values parted by commas, unless the column holds that very text."""
        return (
            [values] if "," not in values or self.holds(values) else values.split(",")
        )

    def is_numeric(self) -> bool:
        """Whether these are numbers or categories; an error if it may be either."""
        is_number = self.readings.is_number & ~self._is_absent
        is_word = ~self.readings.is_number & ~self._is_absent
        if not is_number.any():
            return False
        if is_word.sum() >= is_number.sum() and (
            self._counts[is_word].sum() > self._counts[is_number].sum()
        ):
            return False
        if (is_code := matches(self.texts, r"^0\d+$") & is_number).any():
            self.origin.note(
                f"{self._first(is_code)}, so it was read as codes. If these are "
                f"amounts, add {option('--number', self.name)}."
            )
            return False
        as_category = option("--category", self.name)
        remedy = f" If the column holds categories, add {as_category}."
        self._refuse_words(remedy)
        self._unit(remedy)
        return True

    def numbers(self, usual_mark: Mark | None = None) -> Numbers:
        """The column as numbers; an error if a cell is not one, or may be two.

        No guess at the decimal mark is made against `usual_mark`.
        """
        self._refuse_words()
        unit, mark = self._unit(), self._mark(usual_mark)
        values = getattr(self.readings, mark or "point")
        # Adding 0 turns -0.0 into 0.0, which not every format can tell apart.
        values = np.where(self._is_absent, np.nan, values) + 0.0
        self._note_missing(self._is_absent)
        if unit:
            how = "as fractions (12% is 0.12)" if unit == "%" else "without it"
            self.origin.note(
                f"{quoted(self.name)}: numbers with {quoted(unit)} were read {how}."
            )
        return Numbers(values[self.codes], unit, mark)

    def labels(self) -> Labels:
        """The column as labels, with the spellings of each merged."""
        is_missing = np.array([key in self._markers for key in self._keys], dtype=bool)
        found: dict[str, list[str]] = {}
        for index in np.argsort(-self._counts, kind="stable"):
            if not is_missing[index]:
                spelling = tidy(self._strings[index])
                found.setdefault(self._keys[index], []).append(spelling)
        keys = sorted(found)
        position = {key: code for code, key in enumerate(keys)}
        codes = np.array([position.get(key, -1) for key in self._keys], dtype=np.intp)

        self._note_missing(is_missing)
        merged = [
            f"{listed(others, 3)} into {quoted(first)}"
            for first, *rest in found.values()
            if (others := sorted(set(rest) - {first}))
        ]
        if merged:
            more = f"; and {len(merged) - 5:,} more" if len(merged) > 5 else ""
            self.origin.note(
                f"{quoted(self.name)}: merged {'; '.join(merged[:5])}{more}."
            )
        # A code reads better as 5 than as the 5.0 that a program made of it.
        spellings = [
            key if re.fullmatch(r"-?[\d.]+", key) else found[key][0].removesuffix(".")
            for key in keys
        ]
        return Labels(codes[self.codes], keys, spellings)

    def refuse_doubtful_groups(self) -> None:
        """Ask about a value that may as well name a group as stand for none."""
        others = [
            text
            for text, key in zip(self._strings, self._keys, strict=True)
            if key not in self._markers
        ]
        doubtful = {"none"}
        if any(len(text) == 2 for text in others) and all(
            len(text) <= 4 and text.isalpha() for text in others
        ):
            doubtful.add("na")
        doubtful -= self.missing | self.not_missing
        is_doubtful = np.array([key in doubtful for key in self._keys], dtype=bool)
        if is_doubtful.any():
            value = f"{self.name}={self._first_text(is_doubtful)}"
            raise InputError(
                f"{self._first(is_doubtful)}, which may name a group or mean that it "
                f"is unknown. Add {option('--not-missing', value)} if it is a group, "
                f"or {option('--missing', value)} if not."
            )

    @cached_property
    def readings(self) -> Readings:
        return read_numbers(self.texts)

    @cached_property
    def _strings(self) -> list[str]:
        return self.texts.to_pylist()

    @cached_property
    def _keys(self) -> list[str]:
        return [label_key(text) for text in self._strings]

    @cached_property
    def _counts(self) -> NDArray[np.intp]:
        return np.bincount(self.codes, minlength=len(self.texts))

    @cached_property
    def _markers(self) -> frozenset[str]:
        return (MISSING | self.missing) - (self.not_missing - {""})

    @cached_property
    def _is_absent(self) -> NDArray[np.bool_]:
        """Which texts are missing if the column holds numbers, as "None" then is."""
        markers = self._markers | ({"none"} - self.not_missing)
        absent = np.isin(self.readings.point, [read_number(key)[0] for key in markers])
        # Only these need a key, which is slow to make for a million measurements.
        dressed = np.flatnonzero(~matches(self.texts, r"^-?\d+(\.\d+)?$"))
        absent[dressed] |= np.array(
            [label_key(text) in markers for text in self.texts.take(dressed).tolist()],
            dtype=bool,
        )
        return absent

    def _first(self, texts: NDArray[np.bool_]) -> str:
        return self.place(int(texts[self.codes].argmax()))

    def _first_text(self, texts: NDArray[np.bool_]) -> str:
        return self.texts[int(self.codes[texts[self.codes].argmax()])].as_py()

    def _refuse_words(self, remedy: str = "") -> None:
        is_word = ~self.readings.is_number & ~self._is_absent
        if is_word.any():
            cells = counted(self._counts[is_word].sum(), "such cell")
            raise InputError(
                f"{self._first(is_word)}, where a number is expected ({cells}). "
                f"Correct it, or add {option('--missing', self._first_text(is_word))} "
                f"if it means that there is no value.{remedy}"
            )

    def _unit(self, remedy: str = "") -> str:
        units = self.readings.units
        present = self.readings.is_number & ~self._is_absent
        marked = present & (units != "")
        if not marked.any():
            return ""
        unit = units[marked][0]
        other = present & (units != unit)
        if unit == "%" or unit.isalpha():
            # Beside 12% or 5 million, a bare 12 or 5 may be on either scale.
            other &= self.readings.point != 0
        else:
            other &= marked
        if other.any():
            example = quoted(self._first_text(marked & (units == unit)))
            raise InputError(
                f"{self._first(other)}, but also {example}. Write all its numbers in "
                f"the same unit.{remedy}"
            )
        return unit

    def _mark(self, usual_mark: Mark | None) -> Mark | None:
        readings, present = self.readings, ~self._is_absent
        point, comma = readings.needs_point & present, readings.needs_comma & present
        if point.any() and comma.any():
            rare, usual = sorted([point, comma], key=lambda of: self._counts[of].sum())
            raise InputError(
                f"{self._first(rare)}, but also {quoted(self._first_text(usual))}. "
                "Write all its numbers with a decimal point, or all with a decimal "
                "comma."
            )
        if comma.any():
            self.origin.note("Numbers were read with a decimal comma.")
            return "comma"
        ambiguous = readings.is_ambiguous & present
        if point.any() or not ambiguous.any():
            return "point" if point.any() else None

        text = self._first_text(ambiguous)
        with_point, with_comma, _ = read_number(text)
        if self.origin.decimal is not None:
            found = self.origin.decimal, "as --decimal says"
        elif (guess := self.origin.find_mark(text)) and usual_mark in (None, guess[0]):
            found = guess
        else:
            raise InputError(
                f"{self._first(ambiguous)}, which may be {with_point:g} or "
                f"{with_comma:g}. Add --decimal point for the first, or --decimal "
                "comma for the second."
            )
        mark, reason = found
        self.origin.note(
            f"{quoted(self.name)}: {quoted(text)} was read with a decimal {mark}, "
            f"{reason}."
        )
        return mark

    def _note_missing(self, is_missing: NDArray[np.bool_]) -> None:
        written = is_missing & matches(self.texts, ".")
        if written.any():
            texts = listed(sorted(self.texts.filter(written).to_pylist()))
            cells = counted(self._counts[written].sum(), "cell")
            self.origin.note(f"{quoted(self.name)}: {texts} read as missing ({cells}).")


def encode(cells: pa.ChunkedArray) -> tuple[pa.Array, NDArray[np.integer]]:
    """The distinct texts without spaces around them, and each row's index into them."""
    cells = pc.utf8_trim_whitespace(cells.fill_null("")).combine_chunks()
    encoded = cells.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()
