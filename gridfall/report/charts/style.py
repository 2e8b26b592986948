"""The look of every chart, and their files."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from gridfall.io.files import replacing, write_text

Drawing = Callable[[Figure], None]

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#9aa3ad"
PALETTE = BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9", "#E69F00", "#000000"

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gridfall",
    "font.size": 10,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
}


def save_figure(folder: Path, name: str, draw: Drawing) -> str:
    """Write a figure as SVG and as PNG, and return the SVG. The same data give the same bytes."""
    text = io.StringIO()
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(9, 3.6), layout="constrained")
        draw(figure)
        with replacing(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=150, metadata={"Software": None})
        figure.set_layout_engine("none")  # Laid out once is enough.
        unmarked = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(text, format="svg", metadata=unmarked)
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    write_text(folder / f"{name}.svg", svg)
    return svg


def band(
    axes: Axes, x: Any, low: Any, high: Any, colour: str, alpha: float = 0.15, **style: Any
) -> None:
    """Shade the range between two curves."""
    axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, **style)


def legend_beside(axes: Axes) -> None:
    """Put a panel's legend to its right, where it covers no data."""
    axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def literal(text: str) -> str:
    """Return a user's text as a label: matplotlib would read $...$ as a formula."""
    return text.replace("$", r"\$")
