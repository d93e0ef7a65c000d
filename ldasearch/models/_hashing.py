"""Hash rows and tables by their values, whatever container holds them.

Saved models decide by these hashes and certificates record them, so they must never
change.
"""

import hashlib
import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Words = NDArray[np.uint64]

_MISSING = np.float64(np.nan).view(np.uint64)
_ROUNDING_NOISE = 1e-9


def column_names(X: Any) -> list[Any] | None:
    """Return the column names of a pandas or polars frame, or None."""
    return list(X.columns) if hasattr(X, "columns") else None


def columns(X: Any) -> Iterator[Any]:
    """Yield each column of dense data as a NumPy array or a pandas Series."""
    if isinstance(X, pd.DataFrame):
        yield from (column for _, column in X.items())
    elif isinstance(X, pd.Series):
        yield X
    elif (names := column_names(X)) is not None:
        yield from (np.asarray(X[name]) for name in names)
    else:
        array = np.asarray(X) if hasattr(X, "shape") else np.array(X, dtype=object)
        yield from array.reshape(len(array), math.prod(array.shape[1:])).T


def uniform_by_row(X: Any, seed: int, names: Sequence[Any] | None = None) -> Any:
    """Return a number in [0, 1) for each row, set by `seed` and its values alone.

    If `X` has all of `names` among its columns, those are used, in that order.
    """
    if names is not None and set(names) <= set(column_names(X) or ()):
        X = X[list(names)]
    key = _mix(np.array([seed], dtype=np.uint64))

    def cell_hashes(words: Words, position: Any) -> Words:
        # A zero adds nothing, so that a sparse row hashes like its dense twin.
        salt = _mix(key + np.asarray(position, dtype=np.uint64))
        return np.where(words == 0, np.uint64(0), _mix(words ^ salt))

    total = np.zeros(X.shape[0] if hasattr(X, "shape") else len(X), dtype=np.uint64)
    if sparse.issparse(X):
        cells = _canonical(X).tocoo()
        np.add.at(total, cells.row, cell_hashes(_words(cells.data, True), cells.col))
    else:
        for position, column in enumerate(columns(X)):
            total += cell_hashes(_words(column, True), position)
    return (_mix(total ^ key) >> np.uint64(11)) / 2.0**53


def digest(*tables: Any) -> str:
    """Return the SHA-256 of the values and column names of some tables or vectors."""
    sha = hashlib.sha256()
    for table in tables:
        names = column_names(table)
        sha.update(repr(names and [str(name) for name in names]).encode())
        parts: Any = () if table is None else columns(table)
        if sparse.issparse(table):
            matrix = _canonical(table)
            parts = np.array(matrix.shape), matrix.indptr, matrix.indices, matrix.data
        for part in parts:
            sha.update(len(part).to_bytes(8, "little"))
            sha.update(_words(part, False).astype("<u8", copy=False).data)
    return sha.hexdigest()


def _canonical(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _words(column: Any, coarse: bool) -> Words:
    """Return 64 bits for each value: alike for 1, 1.0 and True, and all missing."""
    kind = column.dtype.kind
    if kind in "biuf":
        if isinstance(column, pd.Series):
            column = column.to_numpy(dtype=float, na_value=np.nan)
        return _number_words(column, coarse)
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        codes, values = pd.factorize(np.array([repr(v) for v in column], dtype=object))
    values = (pd.Index(values) if kind in "mM" else values).tolist()
    is_number = np.array([isinstance(v, numbers.Real | np.bool_) for v in values], bool)
    words = np.full(len(values) + 1, _MISSING)
    words[:-1][is_number] = _number_words(
        [value for value, number in zip(values, is_number, strict=True) if number],
        coarse,
    )
    words[:-1][~is_number] = [
        int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")
        for value, number in zip(values, is_number, strict=True)
        if not number
        for text in [str(value).encode(errors="surrogatepass")]
    ]
    return words[codes]


def _number_words(values: Any, coarse: bool) -> Words:
    floats = np.asarray(values, dtype=np.float64) + 0.0  # -0.0 becomes 0.0
    if coarse:
        # A step before the model may round differently for batches of other sizes.
        floats[np.abs(floats) < _ROUNDING_NOISE] = 0.0
        with np.errstate(over="ignore"):
            floats = floats.astype(np.float32).astype(np.float64)
    words = floats.view(np.uint64)
    words[np.isnan(floats)] = _MISSING
    return words


def _mix(words: Words) -> Words:
    """Scramble 64-bit words with the SplitMix64 step of Steele, Lea and Flood."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
