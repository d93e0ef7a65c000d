"""Fit users' names on an axis."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from ldasearch.certificate._wording._phrases import printable

_COLUMNS = 26
_MAX_LINES = 3


def tick_labels(names: Iterable[str]) -> list[str]:
    """Wrap and shorten names, and number those that would then read the same."""
    labels = [fitted(str(name), _MAX_LINES) for name in names]
    counts = Counter(labels)
    return [
        f"{label} [{position}]" if counts[label] > 1 else label
        for position, label in enumerate(labels, start=1)
    ]


def fitted(name: str, max_lines: int) -> str:
    """Wrap a name; one that is too long loses its middle, as ends tell names apart."""
    text = printable(name)
    kept = min(len(text), _COLUMNS * max_lines)
    while True:
        head, tail = text[: kept - kept // 2], text[len(text) - kept // 2 :]
        lines = _wrap(text if kept == len(text) else f"{head}…{tail}")
        if len(lines) <= max_lines:
            return "\n".join(lines)
        kept -= 1


def _wrap(text: str) -> list[str]:
    # textwrap counts characters, and a Chinese one is twice as wide as a Latin one.
    lines = [""]
    for word in re.findall(r"\S+\s*|\s+", text):
        for piece in [word] if _width(word.rstrip()) <= _COLUMNS else word:
            if _width((lines[-1] + piece).rstrip()) > _COLUMNS:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines]


def _width(text: str) -> float:
    return sum(map(_columns, text))


def _columns(character: str) -> float:
    if unicodedata.east_asian_width(character) in ("W", "F") or character in "MW":
        return 2
    return 1.3 if character.isupper() else 1
