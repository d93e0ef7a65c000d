"""What an examiner asks about a search, and only the command line knows."""

from pathlib import Path

from ldasearch.certificate import Certificate
from ldasearch.cli._description import Study
from ldasearch.cli._problem._review import Review


def with_context(certificate: Certificate, study: Study, found: Review) -> Certificate:
    cases = found.problem.cases
    table, is_alone = cases.table, not cases.rows.has_attributes
    definitions = {
        group if is_alone else f"{grouping.attribute.name}: {group}": text
        for grouping in cases.groupings
        for group, text in grouping.definitions(table).items()
    }
    return certificate.with_context(
        title=study.title or None,
        author=study.author or None,
        note=study.note or None,
        # The rest of the path would say where the lender keeps its files.
        file_name=Path(study.data or "").name,
        file_hash=table.origin.sha256,
        rows_left_out={f"Rows {reason}": n_rows for reason, n_rows in table.left_out},
        group_definitions=definitions,
        warnings=(*map(str, found.doubts), *certificate.context.warnings),
    )
