"""``python -m ldasearch.cli``, for where the ``ldasearch`` script is not on PATH."""

from ldasearch.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
