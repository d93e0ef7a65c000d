"""The library versions that a search ran under, in a form that pip restores."""

import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from ldasearch._version import __version__
from ldasearch.certificate import Certificate

_HEADER = "# The library versions of a search by ldasearch"
# The second is for a folder in which the first is the user's own.
_NAMES = ("requirements.txt", "ldasearch-requirements.txt")


def requirements_path(folder: Path) -> Path:
    """Where the file belongs, which is never on top of someone else's."""
    usual, other = (folder / name for name in _NAMES)
    if not usual.exists():
        return usual
    is_ours = usual.is_file() and usual.read_bytes().startswith(_HEADER.encode())
    return usual if is_ours else other


def requirements(certificate: Certificate) -> str:
    """Pin what is installed of the search's libraries, and of all that they need."""
    pins = _installed(sorted(certificate.versions.keys() - {"python"}))
    # Any later release reads the folder, and may come from anywhere.
    pins.pop("ldasearch", None)
    lines = [
        f"{_HEADER} {__version__}, on Python {platform.python_version()}",
        f"# ({platform.system()}, {platform.machine()}). Install them with ldasearch, "
        "in a new virtual environment, to",
        "# train its models again. `ldasearch predict` does not depend on them.",
        *(f"{name}=={version}" for name, version in sorted(pins.items())),
    ]
    return "\n".join(lines) + "\n"


def _installed(wanted: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    while wanted:
        if (name := canonicalize_name(wanted.pop())) in found:
            continue
        # Metadata that is absent or malformed must not cost a search its results.
        with suppress(metadata.PackageNotFoundError, ValueError):
            found[name] = metadata.version(name)
            wanted += [
                needed.name
                for needed in map(Requirement, metadata.requires(name) or ())
                if needed.marker is None or needed.marker.evaluate({"extra": ""})
            ]
    return found
