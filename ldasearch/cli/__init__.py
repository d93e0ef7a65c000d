"""The ``ldasearch`` command. Only `main` is public."""

from ldasearch.cli._main import main

__all__ = ["main"]
