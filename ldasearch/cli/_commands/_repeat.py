"""``ldasearch verify --data``: rebuild a search from its recipe, and replay it."""

import sys
from argparse import Namespace
from concurrent.futures import BrokenExecutor

from ldasearch.certificate import Certificate
from ldasearch.cli._commands._check import Check, libraries
from ldasearch.cli._commands._input import reported_table
from ldasearch.cli._console import tell
from ldasearch.cli._problem import (
    Problem,
    Recipe,
    as_searched,
    build_search,
    recipe_problem,
)
from ldasearch.cli._rewording import refusals_as_input_errors
from ldasearch.cli._tables import label_key
from ldasearch.cli._wording import InputError, quoted
from ldasearch.search._auditing._replay import Replay, ReplayError

# The libraries whose versions can change a model.
_TRAINERS = ("scikit-learn", "numpy", "scipy")


def repeat(certificate: Certificate, recipe_text: str, args: Namespace) -> Check:
    """What the data says of the certificate."""
    recipe = Recipe.from_json(recipe_text)
    named, is_new = recipe.rows.named, not recipe.as_released
    with reported_table(args, named, formats=is_new, layout=is_new) as table:
        problem = recipe_problem(table, recipe)
    if problem.digest() != recipe.digest:
        return Check(["the data is not the data that was searched: its hash differs"])

    replay = _replay(certificate, problem, recipe, args)
    trainers = _TRAINERS + ("lightgbm",) * (recipe.settings.model == "lightgbm")
    used = libraries(certificate.versions, trainers)
    has_excuse = any(each.differs for each in used)
    faults = _misnamed_outcome(certificate, problem)
    doubts: list[str] = []
    for each in replay.differences:
        (doubts if has_excuse and each.from_training else faults).append(str(each))
    return Check(
        faults,
        doubts,
        used,
        n_replayed=len(replay.replayed),
        share_caught=replay.detectable_share,
        scope=replay.scope + " --draws all checks them all." * (not replay.complete),
    )


def _replay(
    certificate: Certificate, problem: Problem, recipe: Recipe, args: Namespace
) -> Replay:
    sample = {"n_draws": args.draws} if "draws" in args else {}
    with refusals_as_input_errors():
        search = build_search(
            problem,
            recipe.settings,
            gamma=certificate.gamma,
            n_jobs=args.jobs,
            verbose=sys.stderr.isatty(),
        )
        tell("Training the baseline, the chosen model and other draws again.")
        try:
            return search.replay(
                as_searched(certificate),
                problem.X,
                problem.y,
                **problem.fit_params,
                **sample,
            )
        except ReplayError as error:
            return error.result
        except BrokenExecutor as error:
            raise InputError(
                "A worker process died, most likely for lack of memory. Run the same "
                "command with fewer --jobs."
            ) from error


def _misnamed_outcome(certificate: Certificate, problem: Problem) -> list[str]:
    # The search knows this outcome only as 1, so `replay` cannot check its name.
    stated, found = certificate.objective.pos_label, problem.outcome.description
    if label_key(stated) == label_key(found):
        return []
    return [
        f"the favourable outcome is stated as {quoted(stated)}, but is {quoted(found)}"
    ]
