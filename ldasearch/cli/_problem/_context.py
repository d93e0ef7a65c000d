"""What an examiner asks about a search, and only the command line knows."""

from collections.abc import Iterator
from pathlib import Path

from ldasearch._version import __version__
from ldasearch.certificate import Certificate
from ldasearch.cli._description import Study
from ldasearch.cli._problem._cases import Cases
from ldasearch.cli._problem._problem import Problem
from ldasearch.cli._problem._review import Review, standing_doubts


def with_context(certificate: Certificate, study: Study, found: Review) -> Certificate:
    cases = found.problem.cases
    return certificate.with_context(
        title=study.title or None,
        author=study.author or None,
        note=study.note or None,
        # The rest of the path would say where the lender keeps its files.
        file_name=Path(study.data or "").name,
        file_hash=cases.table.origin.sha256,
        rows_left_out=_left_out(cases),
        group_definitions=_definitions(cases),
        warnings=(*map(str, found.doubts), *certificate.context.warnings),
    )


def context_faults(certificate: Certificate, problem: Problem) -> Iterator[str]:
    """What a certificate says falsely of the very file that `problem` was read from."""
    stated, cases = certificate.context, problem.cases
    for what, said, found in [
        ("rows left out", stated.rows_left_out, _left_out(cases)),
        ("groups' definitions", stated.group_definitions, _definitions(cases)),
    ]:
        if said != found:
            yield f"the {what} are stated as {said}, but are {found}"
    # Another release may doubt other things.
    if certificate.versions.get("ldasearch", ())[-1:] == (__version__,):
        for doubt in standing_doubts(problem):
            if not any(doubt.finding in warning for warning in stated.warnings):
                yield f"it leaves out the warning that {doubt.finding}"


def _left_out(cases: Cases) -> dict[str, int]:
    counts: dict[str, int] = {}
    for reason, n_rows in cases.table.left_out:
        counts[f"Rows {reason}"] = counts.get(f"Rows {reason}", 0) + n_rows
    return counts


def _definitions(cases: Cases) -> dict[str, str]:
    is_alone = not cases.rows.has_attributes
    return {
        group if is_alone else f"{grouping.attribute.name}: {group}": text
        for grouping in cases.groupings
        for group, text in grouping.definitions(cases.table).items()
    }
