"""The look of every chart, and their files."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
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


def save_figures(folder: Path, drawings: Mapping[str, Drawing]) -> dict[str, str]:
    """Write each as SVG and as PNG, and return the SVG texts."""
    texts = {}
    for name, draw in drawings.items():
        with matplotlib.rc_context(_STYLE):
            figure, text = Figure(figsize=(9, 3.6), layout="constrained"), io.StringIO()
            draw(figure)
            with replacing(folder / "figures" / f"{name}.png") as temporary:
                figure.savefig(temporary, format="png", dpi=150, metadata={"Software": None})
            figure.set_layout_engine("none")  # Laid out once is enough.
            unmarked = dict.fromkeys(["Date", "Creator", "Format", "Type"])
            figure.savefig(text, format="svg", metadata=unmarked)
        texts[name] = text.getvalue()[text.getvalue().index("<svg") :]
        write_text(folder / "figures" / f"{name}.svg", texts[name])
    return texts


def literal(text: str) -> str:
    """A user's text as a label: matplotlib would read $...$ as a formula."""
    return text.replace("$", r"\$")
