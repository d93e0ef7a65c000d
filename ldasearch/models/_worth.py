"""What selecting each training row is worth, once the gap has a price."""

import numpy as np


def worth(
    selected: np.ndarray, codes: np.ndarray, weight: np.ndarray, penalty: float
) -> np.ndarray:
    """Return the gain in accuracy from selecting each row, less its group's price."""
    known = codes >= 0
    mass = np.bincount(codes[known], weight[known])
    hits = np.bincount(codes[known], (weight * selected)[known])
    excess = np.divide(hits, mass, out=np.zeros_like(mass), where=mass > 0)
    excess -= hits.sum() / mass.sum()
    spread = np.average(np.abs(excess), weights=mass) / 2
    price = np.clip(penalty * excess / max(spread, 1e-12), -10, 10)
    return np.where(selected, 1.0, -1.0) - np.where(known, price[codes], 0.0)
