"""What a search must remember in order to go on later."""

import json
import platform
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import msgspec

from ldasearch.certificate._parts import Criteria
from ldasearch.disparity._groups import as_name
from ldasearch.search._data import Dataset
from ldasearch.search._describe import fingerprint
from ldasearch.search._draw import Outcome
from ldasearch.search._seeding import parts
from ldasearch.stopping._rule_record import rule_to_dict
from ldasearch.stopping._rules import check_rule

if TYPE_CHECKING:
    from ldasearch.search._search import LDASearchCV

FORMAT = "ldasearch-history"
FORMAT_VERSION = 1

# A change to any of these would make later draws a different procedure.
FIXED_OPTIONS = (
    "estimator",
    "param_distributions",
    "delta",
    "disparity",
    "selection_rate",
    "rate_tolerance",
    "scoring",
    "baseline",
    "tolerance",
    "min_score",
    "audit_size",
    "cv",
    "validation_size",
    "subsample",
    "min_group_size",
)


@dataclass
class History:
    """The state of a search, without its models. Its fields are the stored format."""

    identity: dict[str, str]
    seed: int
    initial_gamma: float
    criteria: Criteria
    # A checksum, by which the baseline is known again.
    baseline_decisions: int
    versions: dict[str, tuple[str, ...]]
    # The number of draws each time that the search ended and was audited.
    stops: list[int]
    outcomes: list[Outcome]

    def to_json(self) -> str:
        """Return the history as versioned JSON."""
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return json.dumps(header | msgspec.to_builtins(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "History":
        """Read what `to_json` wrote, or raise a ValueError that says why not."""
        fields = json.loads(text)
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise ValueError("it was not written by ldasearch")
        if (version := fields.get("format_version")) != FORMAT_VERSION:
            raise ValueError(
                f"it has format version {version!r}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade ldasearch"
            )
        try:
            return msgspec.convert(fields, cls)
        except msgspec.ValidationError as error:
            raise ValueError(str(error)) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_json, (self.to_json(),)

    def differences(self, identity: dict[str, str], seed: int | None) -> list[str]:
        """Name what a call would change about this search."""
        changed = [
            key for key, old in self.identity.items() if identity.get(key) != old
        ]
        return changed + (["random_state"] if seed not in (None, self.seed) else [])


def identify(search: "LDASearchCV", data: Dataset) -> dict[str, str]:
    """Return a hash of each thing that a search may not change when it goes on."""
    reference = search.reference_group
    options = {name: getattr(search, name) for name in FIXED_OPTIONS} | {
        "rule": rule_to_dict(check_rule(search.rule)),
        "reference_group": None if reference is None else as_name(reference),
        "pos_label": as_name(data.pos_label),
        "fit parameters": data.fit_params,
        # Models treat these differently from the same values as numbers or text.
        "categorical columns": [
            position
            for position, dtype in enumerate(_dtypes(data.X))
            if str(dtype).lower().startswith(("categor", "enum"))
        ],
    }
    return {"data": data.hash} | {k: fingerprint(v) for k, v in options.items()}


def _dtypes(X: Any) -> Any:
    return X.dtypes if hasattr(X, "columns") and hasattr(X, "dtypes") else ()


def library_versions(search: "LDASearchCV") -> dict[str, str]:
    """Return the version of Python and of each library that the draws depend on."""
    models = [search.estimator, search.param_distributions, search.baseline]
    used = {
        type(part).__module__.split(".")[0] for part, _ in parts(models, frozen=True)
    }
    versions = {"python": platform.python_version()}
    for name in sorted(used | {"ldasearch", "numpy", "pandas", "scipy", "sklearn"}):
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions["scikit-learn" if name == "sklearn" else name] = str(version)
    return versions
