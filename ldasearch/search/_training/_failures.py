"""Tell a failure of the draw from one of the machine."""

import pickle
import re
from concurrent.futures import BrokenExecutor

import cloudpickle

_MACHINE_ERRORS = (MemoryError, OSError, ImportError, BrokenExecutor)
# Native libraries report these through their own exception types.
_MACHINE_WORDS = re.compile(
    r"bad.alloc|out of memory|(cannot|can't|unable to|failed to|could not) allocate"
    r"|can't start new thread|resource temporarily unavailable|no space left",
    re.IGNORECASE,
)


class LostDraw(BrokenExecutor):
    """A cluster started a draw as often as it was allowed to, and lost it."""


def is_machine_failure(
    error: BaseException | None, outer: BaseException | None
) -> bool:
    """Whether an error, or one behind it, says nothing about the draw itself.

    To reject such a draw would thin out whichever models need the most memory.
    `outer` is what ``sys.exception()`` gave before the work began: Python chains it to
    every error raised in its ``except`` block, though it caused none of them.
    """
    seen = {id(outer)}
    while error is not None and id(error) not in seen:
        if isinstance(error, _MACHINE_ERRORS) or _MACHINE_WORDS.search(str(error)):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


def portable(error: Exception) -> Exception:
    """Return a copy that holds no frames, and so none of the training rows."""
    try:
        return pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
