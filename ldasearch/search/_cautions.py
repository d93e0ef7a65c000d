"""Warn of something that bears on what the search can claim."""

import inspect
import warnings


def caution(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("ldasearch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
