"""What a table leaves open, each with the answer that we would give.

A doubt that must be settled is raised, in an `UnsettledError`; the others come with
what was read. ``search`` and ``measure`` refuse the first and warn of the second.
``init`` takes every answer, and writes the doubt beside it.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from ldasearch.cli._description import Study, flag
from ldasearch.cli._problem._amending import amend
from ldasearch.cli._tables import Table
from ldasearch.cli._wording import InputError, option


@dataclass(frozen=True)
class Doubt:
    """A `finding` about a column, and `advice` on the flags that settle it."""

    column: str
    finding: str
    advice: str
    # Keys of a study and their values; none if it may as well stay as it is.
    answer: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}".strip()

    def flags(self) -> list[str]:
        """The answer, to paste into a command."""
        return [
            flag(key) if value is True else option(flag(key), str(value))
            for key, values in self.answer.items()
            for value in (values if isinstance(values, tuple) else [values])
        ]


class UnsettledError(InputError):
    """Doubts without whose answers a table cannot be read any further."""

    def __init__(self, *doubts: Doubt) -> None:
        super().__init__(*map(str, doubts))
        self.doubts = doubts


class Reading(Protocol):
    @property
    def doubts(self) -> Sequence[Doubt]: ...


Result = TypeVar("Result", bound=Reading)
Reader = Callable[[Table, Study], Result]


def read_or_refuse(table: Table, study: Study, read: Reader[Result]) -> Result:
    """Read the table, or raise one error with every doubt that prevents it."""
    try:
        return read(table, study)
    except UnsettledError as error:
        refused, notes = list(error.doubts), list(table.notes)
    # Supposing the answers shows what else would be asked, which spares a run.
    # Any other error may follow from an answer that the user will not give.
    with suppress(InputError):
        _answer(table, study, read, refused, warnings_too=False)
    table.notes[:] = notes
    messages = list(map(str, refused))
    if len(refused) > 1:
        flags = dict.fromkeys(each for doubt in refused for each in doubt.flags())
        messages.append(f"To take all the answers that we propose: {' '.join(flags)}")
    raise InputError(*messages)


def answer_all(
    table: Table, study: Study, read: Reader[Result]
) -> tuple[Study, Result, list[Doubt]]:
    """The study with the answer to every doubt, what it reads as, and the doubts."""
    doubts: list[Doubt] = []
    study, result = _answer(table, study, read, doubts, warnings_too=True)
    return study, result, doubts


def _answer(
    table: Table,
    study: Study,
    read: Reader[Result],
    answered: list[Doubt],
    *,
    warnings_too: bool,
) -> tuple[Study, Result]:
    """Read again and again, since one answer can uncover the next doubt."""
    n_notes, new = len(table.notes), list(answered)
    while True:
        for doubt in new:
            study = amend(study, doubt.answer)
        del table.notes[n_notes:]
        try:
            result = read(table, study)
        except UnsettledError as error:
            if not (new := [d for d in error.doubts if d not in answered]):
                raise
            answered += new
            continue
        new = [d for d in result.doubts if warnings_too and d not in answered]
        answered += new
        if not any(doubt.answer for doubt in new):
            return study, result
