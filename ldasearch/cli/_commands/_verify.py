"""``ldasearch verify``."""

import textwrap
from argparse import Namespace
from pathlib import Path

from ldasearch.certificate import Certificate
from ldasearch.certificate._certificate import MAX_JSON_SIZE
from ldasearch.cli._commands._verdict import verdict
from ldasearch.cli._console import Exit, show, show_json
from ldasearch.cli._rewording import summary
from ldasearch.cli._wording import InputError, printable, quoted

_ALONE = (
    "VERIFIED: the claim follows from the recorded draws.",
    "Not checked: that these draws were really made. With --data, the chosen model and "
    "the baseline are trained and audited again.",
)
_WITH_DATA = (
    "VERIFIED: the claim follows from the recorded draws, the data is the same, and "
    "the chosen model, the baseline and the audit come out as stated.",
    "Not checked: the other draws, whether the data is true and complete, and whether "
    "other searches were run and not shown.",
)
_MAX_SHOWN = 10


def run(args: Namespace) -> Exit:
    certificate = _read(Path(args.certificate))
    try:
        certificate.verify()
    except ValueError as error:
        faults = [str(error).removeprefix("The certificate does not verify: ")]
    else:
        faults = [] if args.data is None else _against_data(certificate, args)

    if args.json:
        result = {"verified": not faults, "with_data": args.data is not None}
        stated = {"certified": False} if faults else verdict(certificate)
        show_json(result | {"faults": faults} | stated)
    elif faults:
        lines = [f"- {printable(fault.rstrip('.'))}." for fault in faults[:_MAX_SHOWN]]
        if len(faults) > _MAX_SHOWN:
            lines.append(f"- And {len(faults) - _MAX_SHOWN:,} more.")
        show("\n".join(["NOT VERIFIED: do not rely on this certificate.", *lines]))
    else:
        scope = (
            textwrap.fill(text, 88) for text in (_WITH_DATA if args.data else _ALONE)
        )
        show("\n".join([*scope, "", summary(certificate)]))
    if faults:
        return Exit.NOT_VERIFIED
    return Exit.OK if certificate.certified else Exit.NOT_CERTIFIED


def _read(path: Path) -> Certificate:
    if path.is_dir():
        path /= "certificate.json"
    name = quoted(path, 500)
    if not path.exists():
        raise InputError(f"There is no file {name}. Only local files are read.")
    too_large = InputError(
        f"{name} holds more than the limit of {MAX_JSON_SIZE:,} bytes for a "
        "certificate. Check that it is the right file."
    )
    if path.stat().st_size > MAX_JSON_SIZE:
        raise too_large
    with path.open("rb") as file:
        content = file.read(MAX_JSON_SIZE + 1)
    if len(content) > MAX_JSON_SIZE:
        raise too_large
    try:
        return Certificate.from_json(content)
    except ValueError as error:
        cause = str(error).partition(" Pass the ")[0]
        raise InputError(
            f"Cannot read {name}. {cause} Give the certificate.json of a search."
        ) from error


def _against_data(certificate: Certificate, args: Namespace) -> list[str]:
    if certificate.recipe is None:
        raise InputError(
            "This certificate was made in Python, so only the code that made it can "
            "train its models again. Verify it without --data."
        )
    # Imported here, so that a certificate alone is checked without scikit-learn.
    from ldasearch.cli._commands._repeat import repeat

    return repeat(certificate, certificate.recipe, args)
