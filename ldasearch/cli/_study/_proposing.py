"""The study that we would run on a table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from ldasearch import make_search
from ldasearch.cli._description import DEFAULTS, Protected, Study
from ldasearch.cli._doubts._amending import amend
from ldasearch.cli._doubts._doubt import Doubt
from ldasearch.cli._doubts._settling import answer_all
from ldasearch.cli._doubts._vocabulary import is_usual_reference
from ldasearch.cli._problem import (
    Grouping,
    Layout,
    Review,
    hmda_layout,
    review,
    rows_needed,
)
from ldasearch.cli._tables import Column, Table
from ldasearch.cli._wording import InputError, counted, listed, quoted


@dataclass(frozen=True)
class Proposal:
    """A study with the answer to every doubt, and its attributes spelt out."""

    study: Study
    review: Review
    doubts: list[Doubt]
    # By the name of the attribute that each is about.
    attribute_doubts: dict[str, list[Doubt]]
    layout: Layout | None


def propose(table: Table, given: Mapping[str, Any]) -> Proposal:
    """`given` has the user's flags, which override whatever we would choose."""
    given = dict(given)
    columns = table.select(given.pop("sensitive", ()))
    chances = _probabilities(columns)
    columns = [column for column in columns if column.name not in chances]
    n_notes = len(table.notes)
    layout = hmda_layout(table, columns)
    del table.notes[n_notes:]

    study = layout.study if layout else DEFAULTS
    if layout is None or (not columns and (chances or "probabilities" in given)):
        named = (Protected(column.name, (column.name,)) for column in columns)
        study = replace(study, attributes=tuple(named))
    if chances:
        proxy = Protected("proxy", probabilities={name: name for name in chances})
        study = replace(study, attributes=(proxy, *study.attributes))
    study = amend(study, _recommended(given) | given)
    if study.probabilities:
        study = replace(study, sensitive=tuple(each.name for each in study.attributes))
    if study.target is None or not (study.attributes or study.probabilities):
        raise InputError(
            "Say which column is the outcome and which are protected, with --target "
            "COL --sensitive COL. Only a public HMDA file needs neither. The table has "
            f"{listed((column.name for column in table.columns.values()), 30)}."
        )

    study, found, doubts = answer_all(table, study, partial(_review, given=given))
    assert found.problem.side_by_side is not None
    stated = found.problem.side_by_side.attributes(study.reference)
    attributes, attribute_doubts = [], {}
    for grouping, each in zip(found.problem.cases.groupings, stated, strict=True):
        fewest = rows_needed(found.problem.cases, study)
        reference, asked = each.reference, list(_doubt_sizes(grouping, fewest))
        if reference is None:
            reference, doubt = _reference(grouping, found, fewest)
            asked += [doubt] if doubt else []
        attributes.append(replace(grouping.attribute, reference=reference))
        attribute_doubts[grouping.attribute.name] = asked
    spelt_out = replace(
        study,
        attributes=tuple(attributes),
        positive=study.positive or found.problem.outcome.labels[1],
        sensitive=(),
        probabilities=(),
        group=(),
        reference=(),
    )
    return Proposal(spelt_out, found, doubts, attribute_doubts, layout)


def _review(table: Table, study: Study, given: Mapping[str, Any]) -> Review:
    """Add what `search` only notes: that many rows have no outcome."""
    found = review(table, study)
    cases = found.problem.cases
    name = cases.table[cases.rows.target].name
    n_blank = dict(cases.table.left_out).get(f"with no {quoted(name)}", 0)
    if "missing_outcome" in given or n_blank < len(cases.table) / 20:
        return found
    # An amount is blank where it does not apply; a decision gives no floor on all rows.
    is_cut = cases.outcome.labels[1].startswith((">", "<")) and table[name].n_labels > 3
    is_decided = cases.baseline is not None and cases.baseline.dtype == bool
    doubt = Doubt(
        name,
        f"{quoted(name)} is missing in {counted(n_blank, 'row')}. If these applicants "
        "were declined, a gap measured without them leaves out those most affected.",
        "",
        {"missing_outcome": "drop" if is_cut or is_decided else "measure"},
    )
    return replace(found, doubts=[*found.doubts, doubt])


def _recommended(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of `make_search`, which are the same for any model with scores."""
    blind = given.get("blind", True)
    search = make_search(LogisticRegression(), blind=blind)
    settings = {"blind": blind, "n_guided": search.n_guided, "rule": search.rule}
    # Under a split by date, the audit has a share of the later rows only.
    return settings | ({"audit_size": 0.5} if "split_by" in given else {})


def _probabilities(columns: list[Column]) -> list[str]:
    """The names of those that between them give each row's chance of each group."""
    found = {
        column.name: values
        for column in columns
        if column.content == "numbers" and column.n_labels > 2 and not column.doubt()
        if not (((values := column.numbers().values) < 0) | (values > 1)).any()
    }
    is_whole = len(found) > 1 and np.nansum(list(found.values()), axis=0).max() < 1.05
    return list(found) if is_whole else []


def _doubt_sizes(grouping: Grouping, fewest: float) -> Iterator[Doubt]:
    name, sizes = grouping.attribute.name, grouping.sizes()
    if small := [group for group, size in sizes.items() if size < fewest]:
        is_idle = len(sizes) - len(small) < 2
        yield Doubt(
            name,
            f"In {quoted(name)}, {listed(small)} may have too few rows to be compared: "
            f"about {fewest:,.0f} are needed."
            + " That would leave no two groups to compare."
            * is_idle,
            "Such a group is only reported. Merge it with another, or lower "
            "min_group_size.",
        )


def _reference(
    grouping: Grouping, found: Review, fewest: float
) -> tuple[str, Doubt | None]:
    """The customary group if there is one, or else the one that fares best."""
    labels, sizes = grouping.labels, np.array(list(grouping.sizes().values()))
    for key, name, size in zip(labels.keys, labels.spellings, sizes, strict=True):
        if is_usual_reference(key) and size >= min(fewest, sizes.max()):
            return name, None
    y = found.problem.outcome.codes
    good, all_rows = (
        np.bincount(labels.codes[rows] + 1, minlength=len(sizes) + 1)[1:]
        for rows in (y == 1, y >= 0)
    )
    is_large = sizes >= min(max(fewest, sizes.sum() / 10), sizes.max())
    best = labels.spellings[np.argmax(is_large + good / np.maximum(all_rows, 1))]
    name = grouping.attribute.name
    return best, Doubt(
        name,
        f"Nothing says which group of {quoted(name)} the others are compared with. Of "
        f"the large ones, {quoted(best)} has the favourable outcome most often.",
        "",
        {"reference": best},
    )
