"""``ldasearch verify --data``: rebuild a search from its recipe, and compare."""

from argparse import Namespace
from importlib.metadata import version

from ldasearch.certificate import Certificate
from ldasearch.cli._commands._input import reported_table
from ldasearch.cli._console import tell, warn
from ldasearch.cli._problem import (
    Problem,
    Recipe,
    as_searched,
    build_search,
    recipe_problem,
)
from ldasearch.cli._rewording import refusals_as_input_errors
from ldasearch.cli._tables import label_key
from ldasearch.cli._wording import quoted
from ldasearch.search._auditing._replay import ReplayError

_LIBRARIES = ("scikit-learn", "numpy", "scipy")


def repeat(certificate: Certificate, recipe_text: str, args: Namespace) -> list[str]:
    """What the data says against the certificate, in words."""
    recipe = Recipe.from_json(recipe_text)
    named, is_new = recipe.rows.named, not recipe.as_released
    with reported_table(args, named, formats=is_new, layout=is_new) as table:
        problem = recipe_problem(table, recipe)
    if problem.digest() != recipe.digest:
        return ["the data is not the data that was searched: its hash differs"]

    tell("Training the baseline and the chosen model again.")
    search = build_search(problem, recipe.settings, gamma=certificate.gamma)
    faults = []
    with refusals_as_input_errors():
        try:
            search.replay(
                as_searched(certificate),
                problem.X,
                problem.y,
                sensitive_features=problem.sensitive,
            )
        except ReplayError as error:
            faults = [str(each) for each in error.result.differences]
    if not faults:
        faults = _misnamed_outcome(certificate, problem)
    if faults:
        _warn_of_versions(certificate)
    return faults


def _misnamed_outcome(certificate: Certificate, problem: Problem) -> list[str]:
    # The search knows this outcome only as 1, so `replay` cannot check its name.
    stated, found = certificate.objective.pos_label, problem.outcome.description
    if label_key(stated) == label_key(found):
        return []
    return [
        f"the favourable outcome is stated as {quoted(stated)}, but is {quoted(found)}"
    ]


def _warn_of_versions(certificate: Certificate) -> None:
    for name in _LIBRARIES:
        used, here = certificate.versions.get(name), version(name)
        if used and used != (here,):
            warn(
                f"The search ran with {name} {', '.join(used)}, and this is {here}. "
                "That alone can change a model: install that version and try again."
            )
