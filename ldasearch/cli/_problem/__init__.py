"""From a table and the options to what `LDASearchCV` is given."""

from ldasearch.cli._problem._features import Feature, choose_features, encode_new_rows
from ldasearch.cli._problem._naming import as_searched, as_spelt
from ldasearch.cli._problem._problem import Problem, pose, read_cases
from ldasearch.cli._problem._procedure import build_search
from ldasearch.cli._problem._recipe import Recipe, Rows, Settings
from ldasearch.cli._problem._suspects import possible_codes, suspect_features

__all__ = [
    "Feature",
    "Problem",
    "Recipe",
    "Rows",
    "Settings",
    "as_searched",
    "as_spelt",
    "build_search",
    "choose_features",
    "encode_new_rows",
    "pose",
    "possible_codes",
    "read_cases",
    "suspect_features",
]
