"""Parquet files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ldasearch.cli._tables._column import encode
from ldasearch.cli._tables._grid import Grid
from ldasearch.cli._tables._limits import check_bytes, check_shape
from ldasearch.cli._tables._numbers import unambiguous
from ldasearch.cli._wording import InputError, listed


def read_parquet(content: bytes, notes: list[str]) -> Grid:
    notes.append("Parquet.")
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        metadata, schema = file.metadata, file.schema_arrow
        check_shape(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups))

        nested = [field.name for field in schema if pa.types.is_nested(field.type)]
        if nested:
            notes.append(f"Ignored {listed(nested)}: lists or records, not values.")
        names = [name for name in schema.names if name not in nested]
        # As dictionaries, or one long text repeated in every row would fill memory.
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=names)
        table = file.read(list(dict.fromkeys(names)))
        columns = [_as_text(cells) for cells in table.columns]
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"The Parquet file is damaged or incomplete ({error}). Get a new copy."
        ) from error
    names = [
        "" if name.startswith("__index_level_") else name for name in table.column_names
    ]
    return Grid(names, columns, np.arange(1, len(table) + 1), place="row")


def _as_text(cells: pa.ChunkedArray) -> tuple[pa.Array, NDArray[np.integer]]:
    if pa.types.is_dictionary(cells.type):
        array = cells.unify_dictionaries().combine_chunks()
        values = pa.concat_arrays(
            [array.dictionary, pa.nulls(1, array.type.value_type)]
        )
        texts, recoded = _as_text(pa.chunked_array([values]))
        indices = array.indices.cast(pa.int64()).fill_null(len(values) - 1).to_numpy()
        used, codes = np.unique(recoded[indices], return_inverse=True)
        return texts.take(used), codes

    texts = cells.cast(pa.large_string())
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        texts = unambiguous(texts)
    elif pa.types.is_timestamp(cells.type):
        texts = pc.replace_substring_regex(texts, r"( 00:00:00)?(\.0+)?$", "")
    return encode(texts)
