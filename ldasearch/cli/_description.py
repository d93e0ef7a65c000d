"""The one description of a problem, which flags and study files both fill.

Each field with an `Option` is a flag, and a key of the same name in a study file.
Nothing slow is imported here, for the sake of --help.
"""

from dataclasses import dataclass, field
from typing import Annotated, Literal, get_args, get_type_hints

from ldasearch.cli._choices import Disparity, MissingOutcome, Model, Rule, Scoring
from ldasearch.cli._values import (
    AMOUNT,
    COUNT,
    FRACTION,
    SEED,
    SHARE,
    WHOLE,
    Converter,
    margin,
)

Texts = tuple[str, ...]
Mark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class Option:
    """How a field is shown and read. A switch has no `metavar`."""

    metavar: str | None
    help: str
    convert: Converter = str
    choices: Texts | None = None


def _one_of(choices: object, text: str) -> Option:
    names = get_args(choices)
    return Option("NAME", f"{text}: {', '.join(names)}", choices=names)


@dataclass(frozen=True)
class Group:
    """The rows that meet all the conditions. Groups of one name are merged."""

    name: str
    conditions: Texts


@dataclass(frozen=True)
class Protected:
    """A protected attribute, in terms of a table's columns.

    With `columns`, each is labelled by the `groups` about it or else by its own
    values, and several mean their intersections. Without, `groups` may span columns.
    """

    name: str
    columns: Texts = ()
    groups: tuple[Group, ...] = ()
    # From each group to its column.
    probabilities: dict[str, str] = field(default_factory=dict)
    reference: str | None = None
    focus: bool | Texts = True


@dataclass(frozen=True)
class Study:
    """All that the user has said, before any of it is checked against the table."""

    data: str | None = None
    attributes: tuple[Protected, ...] = ()
    # Never features: a study file calls them its target or sensitive.
    reserved: Texts = ()

    title: Annotated[str | None, Option("TEXT", "the title of the report")] = None
    author: Annotated[str | None, Option("TEXT", "who ran the search")] = None
    note: Annotated[str | None, Option("TEXT", "a note for its readers")] = None

    sheet: Annotated[str | None, Option("NAME", "the sheet of a workbook")] = None
    member: Annotated[str | None, Option("NAME", "the file in a zip archive")] = None
    encoding: Annotated[str | None, Option("NAME", "such as cp1251 or shift_jis")] = (
        None
    )
    separator: Annotated[
        str | None, Option("CHAR", "what parts the columns: a character, tab or space")
    ] = None
    names: Annotated[
        str | None, Option("A,B,C", "the columns' names, for a file with no header")
    ] = None
    decimal: Annotated[Mark | None, _one_of(Mark, "settles 1.234 and 1,234")] = None
    date_order: Annotated[
        DateOrder | None, _one_of(DateOrder, "settles 01/02/2024")
    ] = None
    missing: Annotated[
        Texts,
        Option(
            "[COL=]VALUE",
            "this means that there is no value: N everywhere, or race=6,7",
        ),
    ] = ()
    not_missing: Annotated[
        Texts, Option("[COL=]VALUE", "this is a value: region=NA")
    ] = ()

    target: Annotated[str | None, Option("COL", "the outcome to predict")] = None
    positive: Annotated[
        str | None,
        Option(
            "VALUE",
            "the favourable outcome: approved, 1,2 or '>50000' (default: 1, yes or "
            "true)",
        ),
    ] = None
    missing_outcome: Annotated[
        MissingOutcome,
        _one_of(
            MissingOutcome, "leave out rows with no outcome, or count them in the rates"
        ),
    ] = "drop"

    sensitive: Annotated[
        Texts,
        Option("COL", "the protected attribute; several mean their intersections"),
    ] = ()
    side_by_side: Annotated[
        bool, Option(None, "measure each sensitive column by itself instead")
    ] = False
    probabilities: Annotated[
        Texts,
        Option(
            "'NAME: COLS'",
            "an attribute known as a probability for each group: 'race: white,black'",
        ),
    ] = ()
    group: Annotated[
        Texts,
        Option(
            "'NAME: CONDITION'",
            "name, merge or bin the values of a sensitive column: 'Black: race=3', "
            "'Older: age>=62'. Rows in no group count as unknown",
        ),
    ] = ()
    reference: Annotated[
        Texts,
        Option(
            "GROUP",
            "compare every group with this one; side by side, give one for each "
            "attribute",
        ),
    ] = ()

    where: Annotated[
        Texts,
        Option(
            "CONDITION", "use only rows such as 'status=1,3', 'status!=4' or 'age>=16'"
        ),
    ] = ()
    weight: Annotated[
        str | None, Option("COL", "how many people each row stands for")
    ] = None
    person: Annotated[
        str | None, Option("COL", "an id; one person's rows are never split up")
    ] = None
    split_by: Annotated[
        str | None, Option("COL", "a date; train on earlier rows and judge on later")
    ] = None
    split_at: Annotated[
        str | None,
        Option("DATE", "the first date held out (default: the latest 40% of rows)"),
    ] = None
    baseline_scores: Annotated[
        str | None,
        Option("COL", "the scores or decisions of the model in production, to beat"),
    ] = None
    lower_is_better: Annotated[
        bool, Option(None, "a low score is the favourable one, as with a risk")
    ] = False

    features: Annotated[
        Texts, Option("COLS", "use only these (default: all others)")
    ] = ()
    drop: Annotated[Texts, Option("COLS", "do not use these")] = ()
    category: Annotated[
        Texts, Option("COLS", "these numbers are codes, not amounts")
    ] = ()
    number: Annotated[
        Texts, Option("COLS", "these are amounts, though they look like codes")
    ] = ()
    bands: Annotated[
        Texts, Option("COLS", "these are amounts, with ranges such as 5-24 or <20%")
    ] = ()

    model: Annotated[Model, _one_of(Model, "the kind of model")] = "boosting"
    increasing: Annotated[
        Texts, Option("COLS", "more of these may never count against anyone")
    ] = ()
    decreasing: Annotated[
        Texts, Option("COLS", "more of these may never count in anyone's favour")
    ] = ()
    blind: Annotated[
        bool,
        Option(None, "never show the groups to training; leave out features instead"),
    ] = False
    n_guided: Annotated[
        int,
        Option("N", "the most models to steer by earlier results, at the start", WHOLE),
    ] = 0
    disparity: Annotated[Disparity, _one_of(Disparity, "what to minimise")] = "gap"
    scoring: Annotated[Scoring, _one_of(Scoring, "what to keep up")] = "accuracy"
    tolerance: Annotated[
        float, Option("X", "how far a model may score below the baseline", FRACTION)
    ] = 0.01
    min_score: Annotated[
        float | None, Option("X", "the lowest score accepted, instead", FRACTION)
    ] = None
    harm_tolerance: Annotated[
        Literal["auto", "off"] | float,
        Option(
            "X",
            "side by side, how much worse any comparison may get: a number, off, or "
            "auto for one standard error",
            margin,
        ),
    ] = "auto"
    selection_rate: Annotated[
        float | None,
        Option(
            "X", "the share that every model selects (default: the baseline's)", SHARE
        ),
    ] = None
    audit_size: Annotated[
        float, Option("X", "the share of rows set aside for the audit", FRACTION)
    ] = 0.2
    validation_size: Annotated[
        float, Option("X", "the share of the others on which models are ranked", SHARE)
    ] = 0.25
    min_group_size: Annotated[
        int, Option("N", "leave out groups with fewer validation rows", COUNT)
    ] = 30
    seed: Annotated[
        int | None, Option("N", "repeats a search (default: a random one)", SEED)
    ] = None

    gamma: Annotated[
        float,
        Option(
            "X",
            "stop once one more model is expected to lower the disparity by less; "
            "0.01 is one percentage point",
            SHARE,
        ),
    ] = 0.01
    delta: Annotated[
        float, Option("X", "the chance that the bound is wrong", SHARE)
    ] = 0.05
    rule: Annotated[Rule, _one_of(Rule, "the stopping rule")] = "anytime"
    max_iter: Annotated[int, Option("N", "give up after this many models", COUNT)] = (
        10_000
    )
    max_time: Annotated[
        float | None, Option("SECONDS", "give up after this long", AMOUNT)
    ] = None


OPTIONS: dict[str, Option] = {
    key: hint.__metadata__[0]
    for key, hint in get_type_hints(Study, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}
DEFAULTS = Study()

# The keys as --help and a study file arrange them.
SOURCE = ("sheet", "member", "encoding", "separator", "names", "decimal", "date_order")
MARKERS = ("missing", "not_missing")
OUTCOME = ("target", "positive", "missing_outcome")
GROUPS = ("sensitive", "side_by_side", "probabilities", "group", "reference")
ROWS = ("where", "weight", "person", "split_by", "split_at")
BASELINE = ("baseline_scores", "lower_is_better")
TYPES = ("drop", "category", "number", "bands")
MODELS = ("model", "increasing", "decreasing", "blind", "n_guided")
AIMS = (
    *("disparity", "scoring", "tolerance", "min_score", "harm_tolerance"),
    *("selection_rate", "audit_size", "validation_size", "min_group_size"),
)
STOPPING = ("gamma", "delta", "rule", "max_iter", "max_time", "seed")
REPORT = ("title", "author", "note")


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
