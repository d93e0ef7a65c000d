"""``ldasearch search``."""

from argparse import Namespace
from concurrent.futures import BrokenExecutor
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ldasearch.cli._commands._input import reported_table
from ldasearch.cli._commands._verdict import verdict
from ldasearch.cli._console import (
    Exit,
    show,
    show_json,
    tell,
    warn,
)
from ldasearch.cli._problem import (
    Problem,
    Recipe,
    Rows,
    Settings,
    as_spelt,
    build_search,
    choose_features,
    pose,
    possible_codes,
    read_cases,
    suspect_features,
)
from ldasearch.cli._rewording import refusals_as_input_errors, summary
from ldasearch.cli._storage._folder import (
    CERTIFICATE,
    CHECKPOINT,
    REPORT,
    Claim,
    Owner,
    claim_folder,
)
from ldasearch.cli._storage._results import write_results
from ldasearch.cli._tables import label_key
from ldasearch.cli._wording import (
    InputError,
    as_argument,
    command,
    listed,
    option,
    quoted,
)


def run(args: Namespace) -> Exit:
    problem, recipe = _prepare(args)
    folder = Path(args.out)
    search = build_search(
        problem,
        recipe.settings,
        gamma=args.gamma,
        max_iter=args.max_iter,
        max_time=args.max_time,
        n_jobs=args.jobs,
        checkpoint=folder / CHECKPOINT,
        verbose=1,
    )
    owner = Owner(recipe.digest, recipe.settings, args.seed)
    with claim_folder(folder, owner, overwrite=args.overwrite) as claim:
        if claim.is_resumed:
            tell(f"Going on with the search in {quoted(folder, 500)}.")
        is_interrupted = _fit(
            search.set_params(random_state=claim.seed), problem, claim
        )
        certificate = as_spelt(search.certificate_, problem)
        certificate = replace(certificate, recipe=recipe.to_json())
        write_results(folder, search, certificate, problem)

    if args.json:
        show_json(verdict(certificate) | {"folder": args.out})
    else:
        show(summary(certificate))
    tell(f"Report: {folder / REPORT}")
    tell(f"To check it: {_verify_command(args)}")
    if is_interrupted:
        tell("Interrupted. The best model so far is saved; the same command goes on.")
        return Exit.INTERRUPTED
    return Exit.OK if certificate.certified else Exit.NOT_CERTIFIED


def _prepare(args: Namespace) -> tuple[Problem, Recipe]:
    def filled(kind: type) -> Any:
        values = (getattr(args, field.name) for field in fields(kind))
        return kind(*(tuple(v) if isinstance(v, list) else v for v in values))

    rows: Rows = filled(Rows)
    settings: Settings = filled(Settings)
    if settings.reference is not None:
        settings = replace(settings, reference=label_key(settings.reference))

    with reported_table(args, [rows.target, *rows.sensitive]) as table:
        cases = read_cases(table, rows)
        kinds = choose_features(
            cases.table,
            cases.reserved,
            features=args.features,
            drop=args.drop,
            category=args.category,
            number=args.number,
        )
        problem = pose(cases, kinds)
        if not args.category and (codes := possible_codes(problem)):
            table.origin.note(
                f"Read as amounts: {listed(codes, 30)}. If any holds codes, name it "
                "in --category."
            )
    for doubt in suspect_features(problem):
        warn(doubt)
    return problem, Recipe(rows, kinds, settings, problem.digest())


def _fit(search: Any, problem: Problem, claim: Claim) -> bool:
    """Search until there is a certificate; return whether Ctrl-C cut that short."""
    try:
        with refusals_as_input_errors():
            search.fit(problem.X, problem.y, sensitive_features=problem.sensitive)
    except KeyboardInterrupt:
        if not hasattr(search, "certificate_"):
            raise
        return True
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, most likely for lack of memory. The draws so far "
            "are saved: run the same command with fewer --jobs to go on."
        ) from error
    except InputError as error:
        if claim.is_resumed:
            raise InputError(
                f"{error} To start afresh, choose another --out."
            ) from error
        # With no model to lose, the mended command should not need --overwrite.
        if not hasattr(search, "certificate_"):
            claim.undo()
        raise
    return False


def _verify_command(args: Namespace) -> str:
    path = as_argument(Path(args.out) / CERTIFICATE)
    reading = [
        option(f"--{name}", value)
        for name in ("data", "sheet", "member", "encoding", "decimal")
        if (value := getattr(args, name)) is not None
    ]
    return " ".join([command("ldasearch", "verify", path), *reading])
