"""What the three plots share: colours, axes, and how they treat text."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

# From Okabe and Ito's palette for colour-blind readers. Each series also has a
# marker or a dash of its own, so that it survives a black-and-white printer.
BLUE, SKY, VERMILION, PURPLE = "#0072b2", "#56b4e9", "#d55e00", "#cc79a7"
GREEN, GREY = "#009e73", "#808080"

# Keeps "$a_b$" or "50%" from being read as mathtext or TeX, whatever the rcParams.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: Axes | None, min_height: float = 0.0) -> Axes:
    """Return `ax`, or the axes of a new figure at least this many inches high."""
    if ax is not None:
        return ax
    # Imported late: pyplot picks a backend, which the HTML page must not cause.
    import matplotlib.pyplot as plt

    width, height = plt.rcParams["figure.figsize"]
    size = (width, max(height, min_height))
    return plt.subplots(figsize=size, layout="constrained")[1]


def in_points(value: float, position: float | None = None) -> str:
    """Label a share in percentage points."""
    return f"{100 * value:.6g}".replace("-", "−")


def add_legend(ax: Axes, handles: list[Any]) -> float:
    """Extend the axes upwards, and put a legend there, where it hides no data.

    Outside the axes it would collide with a title, or fall off the figure. It is a
    band as wide as the axes, so that no line passes it. Returns the share of the height
    that is left below it.
    """
    legend = ax.legend(
        handles=handles,
        loc="upper left",
        mode="expand",
        ncols=2,
        framealpha=1,
        edgecolor="#c8c8c8",
        fancybox=False,
        borderaxespad=0,
        borderpad=0.4,
        columnspacing=1.2,
        handletextpad=0.5,
        labelspacing=0.4,
    )
    legend.get_frame().set_linewidth(0.6)
    texts = legend.get_texts()
    for text in texts:
        text.set(**LITERAL)

    lines = 1.0 + 1.45 * math.ceil(len(texts) / 2)
    inches = lines * texts[0].get_fontproperties().get_size_in_points() / 72
    share = min(0.5, inches * ax.figure.dpi / ax.bbox.height)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    raised = bottom + (top - bottom) / (1 - share)
    ax.set_ylim(*scale.inverted().transform(np.array([bottom, raised])))
    return 1 - share
