"""LightGBM's wheel needs the system's OpenMP library, which a bare machine lacks."""

import pytest

try:
    from lightgbm import LGBMClassifier
except OSError:
    LGBMClassifier = None

needs_lightgbm = pytest.mark.skipif(
    LGBMClassifier is None, reason="LightGBM needs libgomp, or libomp on macOS"
)


def lightgbm(**options):
    """Return the model, for a test that is marked `needs_lightgbm`."""
    return LGBMClassifier and LGBMClassifier(verbose=-1, **options)
