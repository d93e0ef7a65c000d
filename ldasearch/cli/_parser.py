"""Every command and option. Nothing slow is imported here, for the sake of --help."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn, get_args

from ldasearch._version import __version__
from ldasearch.cli._choices import Disparity, Model, Rule, Scoring
from ldasearch.cli._wording import printable

_EXIT_CODES = (
    "Exit codes: 0 done (and certified), 2 bad input, 3 not certified, 4 does not "
    "verify, 130 interrupted."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a new option shares it.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {printable(message)}\nSee `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ldasearch",
        description="Search for a less discriminatory model, and certify that you "
        "searched long enough. Start with `ldasearch demo`.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, add_options in [
        ("demo", "Search on the Adult census data, which is included.", _demo),
        ("search", "Search on a table; save a model, certificate and report.", _search),
        ("predict", "Decide on new rows with the model of a search.", _predict),
        ("verify", "Check a certificate, alone or against the data.", _verify),
        ("certify", "Find the gamma that the log of any search supports.", _certify),
        ("plan", "Find the most models needed, and gamma from money.", _plan),
    ]:
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=_EXIT_CODES
        )
        add_options(command)
        command.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _number(meaning: str, holds: Callable[[float], bool], kind: type = float) -> Any:
    def convert(text: str) -> float:
        try:
            if math.isfinite(value := kind(text)) and holds(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {meaning}, got {text!r}")

    return convert


_SHARE = _number("a number between 0 and 1, such as 0.01", lambda x: 0 < x < 1)
_FRACTION = _number("a number from 0 to 1, such as 0.1", lambda x: 0 <= x <= 1)
_AMOUNT = _number("a plain number above 0", lambda x: x > 0)
_COUNT = _number("a whole number above 0", lambda x: x > 0, int)
_SEED = _number("a whole number from 0 to 4294967295", lambda x: 0 <= x < 2**32, int)
_JOBS = _number("a whole number above 0, or -1", lambda x: x > 0 or x == -1, int)


def _repeated(group: Any, flag: str, metavar: str, text: str, **options: Any) -> None:
    group.add_argument(
        flag, metavar=metavar, help=text, action="append", default=[], **options
    )


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", default="ldasearch-demo", help="default: %(default)s"
    )
    _running(parser)


def _search(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DATA --target COL --sensitive COL --out DIR [options]"
    parser.add_argument(
        "data", metavar="DATA", help="a CSV, TSV, Excel or Parquet file"
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        required=True,
        help="folder for the results; the same command again resumes from it",
    )
    _running(parser)
    _outcome_and_groups(parser.add_argument_group("outcome and groups"))
    _rows_and_features(
        parser.add_argument_group(
            "rows and features", "COLS is a list such as 'age,reason_*'."
        )
    )
    _procedure(parser.add_argument_group("models"))
    _stopping(parser.add_argument_group("stopping"))
    _reading(parser)


def _running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="replace another search in DIR"
    )
    parser.add_argument(
        "--jobs",
        metavar="N",
        type=_JOBS,
        default=-1,
        help="models trained at once (default: one for each core)",
    )


def _outcome_and_groups(group: Any) -> None:
    group.add_argument(
        "--target", metavar="COL", required=True, help="the outcome to predict"
    )
    group.add_argument(
        "--positive",
        metavar="VALUE",
        help="the favourable outcome: approved, 1,2 or '>50000' (default: 1, yes or "
        "true)",
    )
    _repeated(
        group,
        "--sensitive",
        "COL",
        "the protected attribute; repeat it to compare intersections",
        required=True,
    )
    _repeated(
        group,
        "--group",
        "'NAME: CONDITION'",
        "name, merge or bin the values of a sensitive column: 'Black: race=3', "
        "'Older: age>=62'. Rows in no group count as unknown",
    )
    group.add_argument(
        "--reference", metavar="GROUP", help="compare every group with this one"
    )


def _rows_and_features(group: Any) -> None:
    _where(group)
    _repeated(group, "--features", "COLS", "use only these (default: all others)")
    _repeated(group, "--drop", "COLS", "do not use these")
    _repeated(group, "--category", "COLS", "these numbers are codes, not amounts")
    _repeated(
        group, "--number", "COLS", "these are amounts, though they look like codes"
    )


def _where(group: Any) -> None:
    _repeated(
        group,
        "--where",
        "CONDITION",
        "use only rows such as 'status=1,3', 'status!=4' or 'age>=16'",
    )


def _procedure(group: Any) -> None:
    def add(flag: str, text: str, **options: Any) -> None:
        if options.get("default") is not None:
            text += " (default: %(default)s)"
        group.add_argument(flag, help=text, **options)

    add("--model", "the kind of model", choices=get_args(Model), default="boosting")
    add(
        "--blind",
        "never show the groups to training; try random sets of features instead",
        action="store_true",
    )
    add(
        "--disparity",
        f"what to minimise: {', '.join(get_args(Disparity))}",
        metavar="NAME",
        choices=get_args(Disparity),
        default="gap",
    )
    add("--scoring", "what to keep up", choices=get_args(Scoring), default="accuracy")
    add(
        "--tolerance",
        "how far a model may score below the baseline",
        metavar="X",
        type=_FRACTION,
        default=0.01,
    )
    add(
        "--min-score", "the lowest score accepted, instead", metavar="X", type=_FRACTION
    )
    add(
        "--selection-rate",
        "the share that every model selects (default: the baseline's)",
        metavar="X",
        type=_SHARE,
    )
    add(
        "--audit-size",
        "the share of rows set aside for the audit",
        metavar="X",
        type=_FRACTION,
        default=0.2,
    )
    add(
        "--min-group-size",
        "leave out groups with fewer validation rows",
        metavar="N",
        type=_COUNT,
        default=30,
    )
    add("--seed", "repeats a search (default: a random one)", metavar="N", type=_SEED)


def _stopping(group: Any) -> None:
    group.add_argument(
        "--gamma",
        metavar="X",
        type=_SHARE,
        default=0.01,
        help="stop once one more model is expected to lower the disparity by less "
        "(default: %(default)s, one percentage point)",
    )
    _delta(group)
    _rule(group, get_args(Rule), "anytime")
    group.add_argument(
        "--max-iter",
        metavar="N",
        type=_COUNT,
        default=10_000,
        help="give up after this many models (default: %(default)s)",
    )
    group.add_argument(
        "--max-time", metavar="SECONDS", type=_AMOUNT, help="give up after this long"
    )


def _delta(group: Any) -> None:
    group.add_argument(
        "--delta",
        metavar="X",
        type=_SHARE,
        default=0.05,
        help="the chance that the bound is wrong (default: %(default)s)",
    )


def _rule(group: Any, rules: tuple[str, ...], default: str | None) -> None:
    group.add_argument(
        "--rule",
        metavar="NAME",
        choices=get_args(Rule),
        default=default,
        help=f"the stopping rule: {', '.join(rules)} (default: {default or 'each'})",
    )


def _reading(parser: argparse.ArgumentParser, *, markers: bool = True) -> None:
    group = parser.add_argument_group(
        "reading the table", "Needed only when a message asks for them."
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--member", metavar="NAME", help="the file in a zip archive")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    group.add_argument(
        "--decimal", choices=["point", "comma"], help="settles 1.234 and 1,234"
    )
    if markers:
        _repeated(
            group,
            "--missing",
            "[COL=]VALUE",
            "this means that there is no value: N everywhere, or race=6,7",
        )
        _repeated(group, "--not-missing", "[COL=]VALUE", "this is a value: region=NA")


def _predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out of a search")
    parser.add_argument(
        "data", metavar="DATA", help="a table with the model's features"
    )
    parser.add_argument(
        "--out", metavar="FILE", help="write the CSV here (default: print it)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE")
    _reading(parser)


def _verify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "certificate", metavar="CERTIFICATE", help="certificate.json, or its folder"
    )
    parser.add_argument(
        "--data",
        metavar="DATA",
        help="the table of the search: check its hash, and train and audit again",
    )
    _reading(parser, markers=False)


def _certify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="LOG", help="a table with a row for each draw")
    parser.add_argument(
        "--column", metavar="NAME", required=True, help="each draw's loss, from 0 to 1"
    )
    _where(parser)
    parser.add_argument(
        "--gamma", metavar="X", type=_SHARE, help="also say whether this one is met"
    )
    _delta(parser)
    _rule(parser, ("anytime", "iterated_log", "adaptive"), "anytime")
    _reading(parser)


def _plan(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gamma",
        metavar="X",
        type=_SHARE,
        help="the smallest gain worth one more model (default: 0.01)",
    )
    parser.add_argument(
        "--cost-per-model",
        metavar="MONEY",
        type=_AMOUNT,
        help="instead of --gamma: what one more accepted model costs",
    )
    parser.add_argument(
        "--value-per-point",
        metavar="MONEY",
        type=_AMOUNT,
        help="and what one percentage point less of gap is worth",
    )
    parser.add_argument(
        "--gap",
        metavar="X",
        type=_FRACTION,
        default=1.0,
        help="a gap that the search is sure to reach, such as 0.08",
    )
    _delta(parser)
    _rule(parser, get_args(Rule), None)
