"""What makes two searches the same, so that one may go on from the other."""

import platform
import sys
from numbers import Real
from typing import Any

from ldasearch.disparity._groups import as_name
from ldasearch.search._cautions import caution
from ldasearch.search._dataset import Dataset
from ldasearch.search._options import Options
from ldasearch.search._resuming._fingerprint import full_fingerprint, is_unproven
from ldasearch.search._training._seeding import parts
from ldasearch.stopping._rule_record import rule_to_dict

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


def identify(options: Options, data: Dataset) -> dict[str, str]:
    """Return a hash of each thing that a search may not change when it goes on."""
    reference = options.reference_group
    fixed = {name: getattr(options, name) for name in FIXED_OPTIONS} | {
        "rule": rule_to_dict(options.rule),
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
    tolerance = options.harm_tolerance
    # As plain text, which a history from before these options can be given.
    plain = {
        "attributes": options.attributes,
        "harm_tolerance": float(tolerance)
        if isinstance(tolerance, Real)
        else tolerance,
        "missing_outcome": str(options.missing_outcome),
        "n_guided": int(options.n_guided),
    }
    hashes = {name: full_fingerprint(value) for name, value in fixed.items()}
    return {"data": data.hash} | hashes | {k: repr(v) for k, v in plain.items()}


def caution_of_unproven(old: dict[str, str], new: dict[str, str]) -> None:
    """Warn of each option that may have changed although its hash has not."""
    for name, before in old.items():
        if is_unproven(before, new.get(name, "")):
            caution(
                f"The search went on from earlier draws, but part of its {name} could "
                "not be compared with what it was then. The certificate holds only if "
                "that has not changed; to be sure, start a new search."
            )


def _dtypes(X: Any) -> Any:
    return X.dtypes if hasattr(X, "columns") and hasattr(X, "dtypes") else ()


def library_versions(options: Options) -> dict[str, str]:
    """Return the version of Python and of each library that the draws depend on."""
    models = [options.estimator, options.param_distributions, options.baseline]
    used = {
        type(part).__module__.split(".")[0] for part, _ in parts(models, frozen=True)
    }
    versions = {"python": platform.python_version()}
    for name in sorted(used | {"ldasearch", "numpy", "pandas", "scipy", "sklearn"}):
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions["scikit-learn" if name == "sklearn" else name] = str(version)
    return versions
