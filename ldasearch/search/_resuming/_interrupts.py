"""Make Ctrl-C land between draws' records, and never get lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupts:
    """Raises KeyboardInterrupt as Python would, and remembers that it did."""

    def __init__(self) -> None:
        self._seen = False
        self._held = False

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Handle Ctrl-C, unless this is another thread or the program has a handler."""
        is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if is_ours:
            signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            if is_ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put off an interrupt until the block is done."""
        self._held = True
        try:
            yield
        finally:
            self._held = False
        self.check()

    def check(self) -> None:
        """Raise again an interrupt that something swallowed.

        Some estimators, scikit-learn's MLP among them, catch it and return a
        half-trained model. That is no draw of the procedure.
        """
        if self._seen:
            raise KeyboardInterrupt

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._seen = True
        if not self._held:
            raise KeyboardInterrupt
