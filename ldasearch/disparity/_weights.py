"""Check ``sample_weight``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def check_weights(sample_weight: Any, truth: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return a weight for each row, given which of the two classes it has."""
    weights = np.array(sample_weight, dtype=float)
    if weights.shape != truth.shape:
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Pass one value for each of the "
            f"{len(truth)} rows."
        )
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise ValueError(
            f"sample_weight must be finite and must not be negative, got "
            f"{weights[bad[0]]} at position {bad[0]}."
        )
    if not (weights[truth].any() and weights[~truth].any()):
        raise ValueError(
            "sample_weight is zero for every row of one class. Give some rows of each "
            "outcome a weight."
        )
    return weights
