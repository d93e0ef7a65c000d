"""Draw the plots as images for the page, the same under any matplotlib settings."""

import base64
import io
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ldasearch.certificate import Certificate
from ldasearch.report._bound import BoundDisplay
from ldasearch.report._selection_rate import (
    SelectionRateDisplay,
    group_labels,
    height_for,
)
from ldasearch.report._tradeoff import TradeoffDisplay

# In inches: narrow enough for the text to be legible when shrunk to fit a phone.
_WIDTH, _HEIGHT = 4.7, 3.3

_STYLE: dict[str, Any] = {
    "font.size": 9,
    # Verdana has the widths of DejaVu Sans, with which the plots are laid out.
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    # As text, names are drawn by the browser, which has fonts for every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "ldasearch",
}

# matplotlib reads its settings from one global, so two pages must take turns.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Images:
    """The plots as ``data:`` URLs. In an ``<img>`` an SVG can run and load nothing."""

    bound: str
    tradeoff: str
    selection_rate: str | None


def draw_images(certificate: Certificate) -> Images:
    """Draw every plot that the certificate has the data for."""
    with (
        _LOCK,
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        rates = None
        if certificate.audit is not None:
            height = height_for(group_labels(certificate.audit, certificate.objective))
            rates = _image(SelectionRateDisplay, certificate, height)
        return Images(
            bound=_image(BoundDisplay, certificate, _HEIGHT),
            tradeoff=_image(TradeoffDisplay, certificate, _HEIGHT),
            selection_rate=rates,
        )


def _image(display: Any, certificate: Certificate, height: float) -> str:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    ax = display.from_certificate(certificate, ax=figure.subplots()).ax_
    if display is SelectionRateDisplay:
        # The page states one level of confidence, and the exact ones in its appendix.
        ax.set_xlabel("Share selected (%)\nwith its range")
    svg = io.BytesIO()
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(svg, format="svg", dpi=150, metadata=no_metadata)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
