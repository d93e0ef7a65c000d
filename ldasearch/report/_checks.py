"""What is checked before anything is shown."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldasearch.certificate import Certificate

# matplotlib overflows when it lays out an axis that nears the largest float.
_LARGEST = 1e100


def check_certificate(certificate: Certificate) -> None:
    """Refuse anything but a certificate that verifies."""
    if not isinstance(certificate, Certificate):
        raise TypeError(
            f"from_certificate takes a Certificate, got {type(certificate).__name__}. "
            "Pass search.certificate_, or read one with Certificate.from_json."
        )
    certificate.verify()
    if (audit := certificate.audit) is not None:
        # Tables and plots pair the two models' groups by position.
        ours, theirs = ([g.name for g in m.groups] for m in (audit, audit.baseline))
        if ours != theirs:
            raise ValueError(
                "The certificate does not verify: the audit lists the groups "
                "differently for the baseline and for the chosen model."
            )


def plottable(name: str, values: Any, *shape: int) -> NDArray[np.float64]:
    """Return an array of this shape, with NaN for what has no place on an axis."""
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise ValueError(
            f"{name} must have the shape {shape} to match the other data, "
            f"got {array.shape}."
        )
    return np.where(np.abs(array) < _LARGEST, array, np.nan)
