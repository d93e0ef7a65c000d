"""Give each fit its own copy of its arguments, so that no draw can affect another."""

import copy
import io
from typing import Any

from ldasearch.models._nesting import library


def own_copy(value: Any, shared: list[Any] | None = None) -> Any:
    """Return a deep copy. Parts that allow none stay, and are added to `shared`."""
    try:
        return copy.deepcopy(value)
    except MemoryError:
        raise
    except Exception:
        if type(value) is dict:
            return {key: own_copy(item, shared) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(own_copy(item, shared) for item in value)
        if shared is not None:
            shared.append(value)
        return value


def uncopied(value: Any) -> list[str]:
    """Name the types in `value` that cannot be copied and that a fit might change."""
    shared: list[Any] = []
    own_copy(value, shared)
    # A log is only written to, and a CatBoost Pool only read.
    harmless = (isinstance(each, io.IOBase) or library(each) for each in shared)
    return [type(x).__name__ for x, ok in zip(shared, harmless, strict=True) if not ok]
