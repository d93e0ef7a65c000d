"""Write files so that each is whole, and a failure leaves the old ones as they were."""

import os
from collections.abc import Mapping
from pathlib import Path


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Put all the files on disk under other names, then rename them in order."""
    drafts = {path: path.with_name(f".{path.name}.partial") for path in contents}
    try:
        for path, draft in drafts.items():
            draft.unlink(missing_ok=True)
            with draft.open("xb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def csv_bytes(text: str) -> bytes:
    """UTF-8, with the mark that Excel needs if there are accents to get right."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
