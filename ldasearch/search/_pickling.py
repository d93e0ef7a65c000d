"""What a pickled search holds, and how one from an earlier release is read."""

import copy
from typing import Any

from ldasearch._storing import Format
from ldasearch.models._reduction import is_reduction
from ldasearch.search._training._seeding import parts

# Raise the version when an attribute changes, and migrate in `restored_state`.
FORMAT = Format("The saved search", version=1)


def stored_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a search as they are pickled."""
    state = state | {"_pickle_version": FORMAT.version}
    # A reduction that the user fitted before passing it holds its training rows.
    given = [state[name] for name in ("estimator", "param_distributions", "baseline")]
    rows = {
        id(part.constraints_): None
        for part, _ in parts(given, frozen=True)
        if is_reduction(part) and getattr(part, "constraints_", None) is not None
    }
    return copy.deepcopy(state, rows) if rows else state


def restored_state(state: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Return pickled attributes, with the default of each parameter added since."""
    FORMAT.check_version(state.pop("_pickle_version"))
    return defaults | state
