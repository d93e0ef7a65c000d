"""Check a certificate against the data."""

from ldasearch.search._auditing._replay._replayer import check_request, replay
from ldasearch.search._auditing._replay._result import Difference, Replay, ReplayError

__all__ = ["Difference", "Replay", "ReplayError", "check_request", "replay"]
