"""Charts of a sweep."""

from collections.abc import Mapping
from itertools import cycle, islice
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridfall.report.charts.style import PALETTE, literal
from gridfall.scenarios.sweep.result import Sweep

_MOST_CURVES = 14  # as many as the legend has room for
_MOST_DISTRIBUTIONS = 8  # as many shades as can be told apart
_SYMBOLS = {"rho": "ρ0", "length_km": "L (km)"}  # noqa: RUF001


def risk_curves(figure: Figure, result: Sweep) -> None:
    """Draw the risk along the first axis of numbers, with a curve for each other setting."""
    numeric = [name for name in result.varied if name not in ("model", "simulator")]
    axis = (numeric or result.varied or ["demand"])[0]
    axes = figure.subplots()
    curves = islice(result.along(axis), _MOST_CURVES)
    for (settings, curve), colour, mark in zip(
        curves, cycle(PALETTE), cycle("os^Dv"), strict=False
    ):
        x, risk, label = curve[axis], curve["risk_mw"], _label(settings)
        if x.isna().all():  # A model with no margin is the same at every one.
            axes.axhline(risk.iloc[0], linestyle="--", color=colour, label=label)
            continue
        line = "-" if numeric else " "
        axes.plot(x, risk, line, color=colour, marker=mark, markersize=4, label=label)
        axes.vlines(x, curve["low_mw"], curve["high_mw"], color=colour, linewidth=1)
        missing, place = x[risk.isna()], axes.get_xaxis_transform()
        axes.plot(missing, [0] * len(missing), "x", color=colour, transform=place, clip_on=False)
    risk = result.points["risk_mw"]
    if risk.max() > 100 * risk.min() > 0:
        axes.set(yscale="log")
    else:
        axes.set(ylim=(0, None))
    axes.set(xlabel=heading(axis), ylabel="Risk (MW)")
    if len(result.varied) > 1:
        figure.legend(loc="outside right upper", fontsize=8)


def distributions(figure: Figure, result: Sweep, losses: pd.DataFrame) -> None:
    """Draw the loss exceedance curves of evenly spaced points."""
    axes = figure.subplots()
    numbers, chances = losses["point"].unique(), losses["probability"]
    axes.set(xscale="log", yscale="log", ylim=(chances.min() / 2, chances.max() * 2))
    shown = np.unique(numbers[np.linspace(0, len(numbers) - 1, _MOST_DISTRIBUTIONS).astype(int)])
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(shown)))
    for number, colour, line in zip(shown, colours, cycle(["-", "--"]), strict=False):
        curve = losses[losses["point"] == number]
        label = _label(result.points[result.varied].iloc[number - 1].to_dict())
        (steps,) = axes.step(curve["loss_mw"], curve["probability"], line, where="pre")
        steps.set(color=colour, label=label, marker="." if len(curve) < 3 else "")
    axes.set(xlabel="Load lost (MW)", ylabel="Probability of losing at least this")
    if result.varied:
        figure.legend(loc="outside right upper", fontsize=8)


def heading(axis: str) -> str:
    """Return an axis of the sweep as it heads a column or labels a chart."""
    return _SYMBOLS.get(axis, axis.replace("_", " ").capitalize())


def _label(settings: Mapping[Any, Any]) -> str:
    parts = []
    for axis, value in settings.items():
        if isinstance(value, str):
            parts.append(literal(value))
        elif pd.notna(value):
            parts.append(f"{_SYMBOLS.get(axis, axis.replace('_', ' '))} = {value:g}")
    return ", ".join(parts)
