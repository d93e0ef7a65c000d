"""From a table and a study to what `LDASearchCV` is given."""

from ldasearch.cli._problem._blanks import read_blanks
from ldasearch.cli._problem._comparisons import SideBySide
from ldasearch.cli._problem._context import context_faults, with_context
from ldasearch.cli._problem._decisions import Decisions, Selection, read_decisions
from ldasearch.cli._problem._features import Feature, encode_new_rows
from ldasearch.cli._problem._groups import Grouping
from ldasearch.cli._problem._hmda import Layout, hmda_layout
from ldasearch.cli._problem._naming import as_searched, as_spelt
from ldasearch.cli._problem._problem import Problem, recipe_problem
from ldasearch.cli._problem._procedure import build_search
from ldasearch.cli._problem._recipe import Recipe, Rows, Settings, part_of, upgraded
from ldasearch.cli._problem._review import Review, review, validation_share

__all__ = [
    "Decisions",
    "Feature",
    "Grouping",
    "Layout",
    "Problem",
    "Recipe",
    "Review",
    "Rows",
    "Selection",
    "Settings",
    "SideBySide",
    "as_searched",
    "as_spelt",
    "build_search",
    "context_faults",
    "encode_new_rows",
    "hmda_layout",
    "part_of",
    "read_blanks",
    "read_decisions",
    "recipe_problem",
    "review",
    "upgraded",
    "validation_share",
    "with_context",
]
