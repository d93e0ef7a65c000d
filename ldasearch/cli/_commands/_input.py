"""Open the table that a command was given, and say what was made of it."""

from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from ldasearch.cli._console import tell
from ldasearch.cli._tables import Source, Table, read_table


@contextmanager
def reported_table(
    args: Namespace, expected: Collection[str], categories: Collection[str] = ()
) -> Iterator[Table]:
    """Yield the table, and then print its notes, which may also explain an error."""
    source = Source(args.data, args.sheet, args.member, args.encoding, args.decimal)
    table = read_table(source, expected, categories)
    try:
        yield table
    finally:
        first, *others = table.notes
        tell(first)
        for note in others:
            tell(f"  {note}")
