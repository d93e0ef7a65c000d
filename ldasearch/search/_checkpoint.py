"""A folder that lets a search survive a crash.

- ``search.json``: the history without its draws; replaced whole.
- ``draws.log``: a line for each draw, a CRC-32 and then JSON; only appended to.
- ``baseline.pkl``, ``draw-<index>.pkl``: two models, each behind a CRC-32. They only
  save time: one that is missing or damaged is fitted again from its seed.
"""

import json
import os
import pickle
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import msgspec
from filelock import FileLock, Timeout

from ldasearch.search._draw import Outcome
from ldasearch.search._history import History

_HEADER, _DRAWS, _LOCK, _PARTIAL = "search.json", "draws.log", ".lock", ".partial"


class CheckpointWriteError(OSError):
    """The disk refused a write. What was saved before it is intact."""


@contextmanager
def open_checkpoint(
    folder: Any, identity: dict[str, str], seed: int | None, *, models: bool
) -> Iterator["Checkpoint | None"]:
    """Take the folder for this search alone, or refuse it and leave it as it is."""
    if folder is None:
        yield None
        return
    checkpoint = Checkpoint(Path(folder).absolute(), models)
    # Once before the lock, which makes a file, and again in case of a race for it.
    checkpoint.check_owner(identity, seed)
    lock = FileLock(checkpoint.folder / _LOCK, timeout=0)
    with checkpoint.writing():
        checkpoint.folder.mkdir(parents=True, exist_ok=True)
        with suppress(Timeout):
            lock.acquire()
    if not lock.is_locked:
        raise ValueError(
            f"The checkpoint {str(folder)!r} is in use by a running search. Wait for "
            "that one to end, or give this one another folder."
        )
    try:
        checkpoint.check_owner(identity, seed)
        yield checkpoint
    finally:
        lock.release()


class Checkpoint:
    """Reads and writes one folder. With ``models=False`` it touches no pickle."""

    def __init__(self, folder: Path, models: bool) -> None:
        self.folder = folder
        self._models = models
        self._n_draws = 0
        self._n_bytes = 0

    def check_owner(self, identity: dict[str, str], seed: int | None) -> None:
        """Refuse a folder that holds anything but this search."""
        name = repr(str(self.folder))
        if not self.folder.exists():
            return
        if not self.folder.is_dir():
            raise ValueError(f"The checkpoint {name} is a file. Name a folder.")
        history = self._read_header()
        if history is None:
            if any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise ValueError(
                    f"The folder {name} holds other files and no checkpoint. Name a "
                    "new or empty folder."
                )
        elif changed := history.differences(identity, seed):
            raise ValueError(
                f"The checkpoint {name} belongs to another search, which differs in: "
                f"{', '.join(changed)}. Repeat that search's call to go on with it, or "
                "name a new folder."
            )

    def load(self) -> History | None:
        """Return the saved history, up to its last whole draw."""
        if (history := self._read_header()) is None:
            return None
        path = self.folder / _DRAWS
        lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
        for line in lines:
            if (outcome := _read_line(line, len(history.outcomes))) is None:
                break
            history.outcomes.append(outcome)
            self._n_bytes += len(line)
        self._n_draws = len(history.outcomes)
        if len(lines) > self._n_draws + 1:
            warnings.warn(
                f"The checkpoint is damaged at draw {self._n_draws}; the draws from "
                "there on are made again.",
                stacklevel=4,
            )
        return history

    def save_header(self, history: History) -> None:
        """Save all of the history but its draws."""
        self._replace(_HEADER, replace(history, outcomes=[]).to_json().encode())

    def save_draws(self, outcomes: list[Outcome]) -> None:
        """Append those of the outcomes that the folder does not have yet."""
        lines = b"".join(
            _seal(json.dumps([index, msgspec.to_builtins(outcomes[index])]).encode())
            + b"\n"
            for index in range(self._n_draws, len(outcomes))
        )
        # Not synced: a killed process loses nothing that it wrote, and after a power
        # cut the last draws are made again, exactly as they were.
        with self.writing(), (self.folder / _DRAWS).open("ab") as file:
            file.truncate(self._n_bytes)
            file.write(lines)
        self._n_draws, self._n_bytes = len(outcomes), self._n_bytes + len(lines)

    def load_model(self, index: int | None) -> Any:
        """Return the model of a draw, or for None the baseline, if it can be read."""
        if self._models:
            # Anything can go wrong with a pickle from other versions of a library.
            with suppress(Exception):
                if payload := _unseal((self.folder / _model_file(index)).read_bytes()):
                    return pickle.loads(payload)
        return None

    def save_model(self, index: int | None, model: Any) -> None:
        """Save the model of a draw, or for None the baseline."""
        if self._models:
            self._replace(_model_file(index), _seal(cloudpickle.dumps(model)))

    def drop_models_except(self, index: int) -> None:
        """Remove the models of earlier incumbents."""
        for path in self.folder.glob("draw-*.pkl"):
            if path.name != _model_file(index):
                path.unlink(missing_ok=True)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Explain a write that fails."""
        try:
            yield
        except OSError as error:
            raise CheckpointWriteError(
                error.errno,
                f"Cannot write to the checkpoint {str(self.folder)!r}: "
                f"{error.strerror or error}. The draws saved so far are intact. Free "
                "some disk space or fix the folder, and repeat the call to go on.",
            ) from error

    def _read_header(self) -> History | None:
        try:
            return History.from_json((self.folder / _HEADER).read_bytes())
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise ValueError(
                f"Cannot read {_HEADER} in the checkpoint {str(self.folder)!r}: "
                f"{error}. Restore that file, or name a new folder."
            ) from None

    def _replace(self, name: str, contents: bytes) -> None:
        partial = self.folder / _PARTIAL
        try:
            with self.writing():
                with partial.open("wb") as file:
                    file.write(contents)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(self.folder / name)
        finally:
            partial.unlink(missing_ok=True)


def _model_file(index: int | None) -> str:
    return "baseline.pkl" if index is None else f"draw-{index}.pkl"


def _seal(payload: bytes) -> bytes:
    return b"%08x %s" % (zlib.crc32(payload), payload)


def _unseal(sealed: bytes) -> bytes | None:
    return sealed[9:] if _seal(sealed[9:]) == sealed else None


def _read_line(line: bytes, expected_index: int) -> Outcome | None:
    payload = _unseal(line.rstrip(b"\r\n")) if line.endswith(b"\n") else None
    if payload is None:
        return None
    index, fields = json.loads(payload)
    return msgspec.convert(fields, Outcome) if index == expected_index else None
