"""A column that holds a model's scores or its decisions."""

import numpy as np
from numpy.typing import NDArray

from ldasearch.cli._description import Study
from ldasearch.cli._doubts._doubt import Doubt, UnsettledError
from ldasearch.cli._doubts._vocabulary import tone
from ldasearch.cli._problem._outcome import Outcome, likely_favourable
from ldasearch.cli._tables import Column, label_key
from ldasearch.cli._wording import InputError, listed, quoted

_YES = {"1", "yes", "y", "true"}


def read_scores(column: Column, lower_is_better: bool) -> NDArray[np.float64]:
    """Scores of which the higher is the more favourable; NaN where there is none."""
    scores = column.numbers().values
    return 0.0 - scores if lower_is_better else scores


def is_filled(column: Column) -> NDArray[np.bool_]:
    if column.n_labels == 2:
        return column.labels().codes >= 0
    return ~np.isnan(column.numbers().values)


def read_baseline(
    column: Column, outcome: Outcome, lower_is_better: bool
) -> NDArray[np.float64] | NDArray[np.bool_]:
    """Scores or, from a column of two values, whether each row was selected."""
    if column.n_labels != 2:
        return read_scores(column, lower_is_better)
    labels = column.labels()
    if column.content == "numbers" or _YES.intersection(labels.keys):
        ranks = column.numbers().values if column.content == "numbers" else labels.codes
        return (ranks == ranks.max()) != lower_is_better
    good = label_key(outcome.labels[1])
    if good not in labels.keys:
        if len(set(map(tone, labels.spellings))) < 2:
            raise InputError(
                f"{quoted(column.name)} has {listed(labels.spellings)}. Write the "
                "favourable decision as 1 and the other as 0."
            )
        good = label_key(likely_favourable(column)[0][0])
    return labels.codes == labels.keys.index(good)


def check_baseline(
    name: str,
    baseline: NDArray[np.float64] | NDArray[np.bool_],
    outcome: Outcome,
    study: Study,
) -> None:
    """Ask what a search would otherwise refuse in the words of Python."""
    good, bad = (baseline[outcome.codes == code] for code in (1, 0))
    doubts = []
    if good.mean() < bad.mean():
        finding = f"{quoted(name)} favours the rows with the unfavourable outcome."
        if study.lower_is_better:
            raise InputError(f"{finding} Check --lower-is-better and --positive.")
        advice = "If it is a risk, add --lower-is-better. If not, check --positive."
        doubts.append(Doubt(name, finding, advice, {"lower_is_better": True}))
    if baseline.dtype != bool and study.selection_rate is None:
        share = min(0.99, max(0.01, round(len(good) / (len(good) + len(bad)), 2)))
        doubts.append(
            Doubt(
                name,
                f"{quoted(name)} holds scores, which do not say what share of people "
                f"is selected; {share:.0%} have the favourable outcome.",
                f"Give the share that you select, as with --selection-rate {share}.",
                {"selection_rate": share},
            )
        )
    if doubts:
        raise UnsettledError(*doubts)
