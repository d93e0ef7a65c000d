"""Tables as people save them. Every command reads its input through `read_table`.

Reading has two stages. A file of any format first becomes columns of text; a column
becomes numbers or labels only when it is asked for, so a column that nobody uses
cannot stop a command.
"""

from ldasearch.cli._tables._column import Column, Labels, Mark, Numbers
from ldasearch.cli._tables._conditions import Condition, keep_where
from ldasearch.cli._tables._reading import Source, read_table
from ldasearch.cli._tables._spelling import label_key, name_key, tidy
from ldasearch.cli._tables._table import Table
from ldasearch.cli._tables._writing import to_csv

__all__ = [
    "Column",
    "Condition",
    "Labels",
    "Mark",
    "Numbers",
    "Source",
    "Table",
    "keep_where",
    "label_key",
    "name_key",
    "read_table",
    "tidy",
    "to_csv",
]
