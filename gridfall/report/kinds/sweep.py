"""The page of a sweep, with its charts."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle, islice
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridfall.options import RiskOptions
from gridfall.report.charts.style import PALETTE, literal
from gridfall.report.page import Page, Section, section
from gridfall.report.words import assumptions
from gridfall.scenarios.sweep.result import Sweep

_CURVES = {
    "critical_demand": "Critical demand",
    "steepest_slope": "Steepest slope, MW per %",
    "highest_feasible_demand": "Highest feasible demand",
}

_MOST_CURVES = 14  # as many as the legend has room for
_MOST_DISTRIBUTIONS = 8  # as many shades as can be told apart
_SYMBOLS = {"rho": "ρ0", "length_km": "L (km)"}  # noqa: RUF001


def page(result: Sweep) -> Page:
    """The risk along its first axis, the critical demands, and the distributions of losses."""
    axes = {name: _heading(name) for name in result.varied or ["demand"]}
    sections = [_points(result, axes)]
    if "demand" in result.varied:
        text = f"From where, if anywhere, risk rises by over {result.critical_slope:g} MW per %."
        sections.append(section("curves", "Critical demand", text, result.curves, axes | _CURVES))
    losses = result.losses.query("loss_mw > 0")
    if len(losses):
        text = (
            "The tail is called a power law, or an exponential, only if that law passes a test of "
            "fit and fits better than the other. The exponent is that of the density of losses."
        )
        figure = partial(_distributions, result=result, losses=losses)
        sections += [section("losses", "The distribution of losses", text, losses, figure=figure)]
    simulators = list(result.points["simulator"].unique())
    rests_on = assumptions(result.grid, simulators, result.study.get(RiskOptions))
    rests_on["Dispatch"] = ", ".join(result.points["model"].unique()) + "."
    return Page(result.finding, sections, result.grid.name, result.notes, rests_on)


def _points(result: Sweep, axes: dict[str, str]) -> Section:
    points = result.shown
    headings = axes | {"status": "Status", "cost": "Cost, $/h", "risk_mw": "Risk, MW"}
    if (points["low_mw"] < points["risk_mw"]).any():
        headings |= {"low_mw": "At least", "high_mw": "At most"}
    headings |= {"cvar_mw": "CVaR, MW", "cascading_mw": "Cascading, MW"}
    headings |= {"tail_verdict": "Tail", "tail_exponent": "Exponent", "tail_error": "±"}
    missing, text = points["risk_mw"].isna(), ""
    if missing.any():
        text = "A cross on the axis marks a point with no dispatch; points.csv says why."
    figure = None if missing.all() else partial(_risk_curves, result=result)
    return section("points", "Risk at each point", text, points, headings, figure)


def _risk_curves(figure: Figure, result: Sweep) -> None:
    """Draw the risk along the first axis of numbers, with a curve for each other setting."""
    numeric = [name for name in result.varied if name not in ("model", "simulator")]
    axis = (numeric or result.varied or ["demand"])[0]
    axes = figure.subplots()
    curves = islice(result.along(axis), _MOST_CURVES)
    looks = zip(cycle(PALETTE), cycle("os^Dv"))
    for (settings, curve), (colour, mark) in zip(curves, looks, strict=False):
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
    axes.set(xlabel=_heading(axis), ylabel="Risk (MW)")
    if len(result.varied) > 1:
        figure.legend(loc="outside right upper", fontsize=8)


def _distributions(figure: Figure, result: Sweep, losses: pd.DataFrame) -> None:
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


def _heading(axis: str) -> str:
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
