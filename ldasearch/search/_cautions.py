"""Warn of something that bears on a search's claim, and note it for the certificate."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_noted: ContextVar[list[str]] = ContextVar("cautions")


@contextmanager
def collecting() -> Iterator[None]:
    """Note the cautions of one search."""
    token = _noted.set([])
    try:
        yield
    finally:
        _noted.reset(token)


def noted() -> tuple[str, ...]:
    """Return each caution of this search so far, once."""
    return tuple(dict.fromkeys(_noted.get([])))


def caution(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package.

    The message goes on the certificate, so it must quote no row and no path.
    """
    _noted.get([]).append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("ldasearch.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
