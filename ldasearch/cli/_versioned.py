"""JSON that states the version of its format, so that later releases can read it."""

import json
from typing import Any, TypeVar

import msgspec

from ldasearch.cli._wording import InputError

Record = TypeVar("Record")


def to_versioned(record: Any, version: int, indent: int | None = None) -> str:
    fields = {"format_version": version} | msgspec.to_builtins(record)
    return json.dumps(fields, indent=indent, allow_nan=False)


def from_versioned(
    text: str | bytes, kind: type[Record], version: int, what: str
) -> Record:
    """Read a dataclass, checking every field's type. `what` starts a sentence."""
    try:
        fields = msgspec.json.decode(text, type=dict)
        found = fields.pop("format_version", None)
        if found == version:
            return msgspec.convert(fields, kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{what} is damaged: {error}.") from error
    raise InputError(
        f"{what} has format version {found!r}, and this release reads up to "
        f"{version}. Upgrade ldasearch to open it."
    )
