"""What the user has stated, in flags and in a study file."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ldasearch.cli._description import DEFAULTS, OPTIONS
from ldasearch.cli._doubts._amending import amend
from ldasearch.cli._study._reading import StudyFile, read_study
from ldasearch.cli._wording import InputError


def typed_flags(args: Namespace) -> dict[str, Any]:
    """The keys of a study that were given on the command line."""
    return {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in vars(args).items()
        if key in OPTIONS or (key == "data" and value is not None)
    }


def stated_study(args: Namespace) -> StudyFile:
    """The study file under the flags. With no file, its `content` is empty."""
    file = (
        StudyFile(DEFAULTS, b"") if args.study is None else read_study(Path(args.study))
    )
    return StudyFile(amend(file.study, typed_flags(args)), file.content)


def require(args: Namespace, is_given: dict[str, object]) -> None:
    if lacking := [name for name, value in is_given.items() if not value]:
        where = (
            "in the study file or as flags" if args.study else "or else --study FILE"
        )
        raise InputError(
            f"the following arguments are required: {', '.join(lacking)} ({where}). "
            f"See `ldasearch {args.command} --help`."
        )
