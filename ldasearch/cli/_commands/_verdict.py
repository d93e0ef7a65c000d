"""A certificate's main figures, as ``--json`` gives them."""

from typing import Any

import msgspec

from ldasearch.certificate import Certificate

_FIELDS = (
    "certified",
    "finding",
    "bound",
    "gamma",
    "delta",
    "rule",
    "stop_reason",
    "n_accepted",
    "n_rejected",
    "disparity",
    "seed",
    "audit",
)


def verdict(certificate: Certificate) -> dict[str, Any]:
    return msgspec.to_builtins({name: getattr(certificate, name) for name in _FIELDS})
