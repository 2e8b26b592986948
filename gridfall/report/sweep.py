"""The report of a sweep: risk along its first axis, critical demands, and loss distributions."""

from collections.abc import Mapping
from functools import partial
from itertools import cycle, islice
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridfall.report.charts.style import PALETTE, literal
from gridfall.report.sections import Report, Section
from gridfall.report.words import assumptions
from gridfall.scenarios.sweep.result import Sweep

_MOST_CURVES, _MOST_DISTRIBUTIONS = 14, 8
_NAMES = {"rho": "ρ0", "length_km": "L (km)"}  # noqa: RUF001


def report(result: Sweep) -> Report:
    axes = {
        name: _name(name).capitalize() if name not in _NAMES else _NAMES[name]
        for name in result.varied or ["demand"]
    }
    columns = {"status": "Status", "cost": "Cost, $/h", "risk_mw": "Risk, MW"}
    points = result.shown
    if (points["low_mw"] < points["risk_mw"]).any():
        columns |= {"low_mw": "At least", "high_mw": "At most"}
    columns |= {"cvar_mw": "CVaR, MW", "cascading_mw": "Cascading, MW"}
    columns |= {"tail_verdict": "Tail", "tail_exponent": "Exponent", "tail_error": "±"}
    feasible = points["risk_mw"].notna().any()
    sections = [
        Section(
            "points",
            "Risk at each point",
            "A cross on the axis marks a point with no dispatch; points.csv says why."
            * bool(points["risk_mw"].isna().any()),
            partial(_risk_curves, result=result) if feasible else None,
            points,
            axes | columns,
        )
    ]
    if "demand" in result.varied:
        found = {
            "critical_demand": "Critical demand",
            "steepest_slope": "Steepest slope, MW per %",
            "highest_feasible_demand": "Highest feasible demand",
        }
        text = f"From where, if anywhere, risk rises by over {result.critical_slope:g} MW per %."
        sections += [Section("curves", "Critical demand", text, None, result.curves, axes | found)]
    if (losses := result.losses.query("loss_mw > 0")).size:
        text = (
            "The tail is called a power law, or an exponential, only if that law passes a test of "
            "fit and fits better than the other. The exponent is that of the density of losses."
        )
        figure = partial(_distributions, result=result, losses=losses)
        sections += [Section("losses", "The distribution of losses", text, figure, losses)]
    rests_on = assumptions(result.grid, list(points["simulator"].unique()), result.study.settings)
    rests_on["Dispatch"] = ", ".join(points["model"].unique()) + "."
    return Report(result.finding, sections, result.grid.name, result.notes, rests_on)


def _risk_curves(figure: Figure, result: Sweep) -> None:
    numeric = [name for name in result.varied if name not in ("model", "simulator")]
    axis, axes = (numeric or result.varied or ["demand"])[0], figure.subplots()
    curves = islice(result.along(axis), _MOST_CURVES)
    for (settings, curve), colour, mark in zip(
        curves, cycle(PALETTE), cycle("os^Dv"), strict=False
    ):
        style: dict[str, Any] = {
            "color": colour,
            "marker": mark,
            "markersize": 4,
            "label": _label(settings),
        }
        if curve[axis].isna().all():  # A model with no margin is the same at every one.
            axes.axhline(
                curve["risk_mw"].iloc[0], linestyle="--", color=colour, label=style["label"]
            )
            continue
        x = curve[axis]
        axes.plot(x, curve["risk_mw"], "-" if numeric else " ", **style)
        axes.vlines(x, curve["low_mw"], curve["high_mw"], color=colour, linewidth=1)
        missing, place = x[curve["risk_mw"].isna()], axes.get_xaxis_transform()
        axes.plot(missing, [0] * len(missing), "x", color=colour, transform=place, clip_on=False)
    risk = result.points["risk_mw"]
    if risk.max() > 100 * risk.min() > 0:
        axes.set(yscale="log")
    else:
        axes.set(ylim=(0, None))
    axes.set(xlabel=_NAMES.get(axis) or _name(axis).capitalize(), ylabel="Risk (MW)")
    if len(result.varied) > 1:
        figure.legend(loc="outside right upper", fontsize=8)


def _distributions(figure: Figure, result: Sweep, losses: pd.DataFrame) -> None:
    axes, numbers = figure.subplots(), losses["point"].unique()
    chances = losses["probability"]
    axes.set(xscale="log", yscale="log", ylim=(chances.min() / 2, chances.max() * 2))
    shown = np.unique(numbers[np.linspace(0, len(numbers) - 1, _MOST_DISTRIBUTIONS).astype(int)])
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(shown)))
    for number, colour, line in zip(shown, colours, cycle(["-", "--"]), strict=False):
        curve = losses[losses["point"] == number]
        label = _label({name: result._rows[number - 1][name] for name in result.varied})
        style: dict[str, Any] = {"color": colour, "label": label, "marker": "." * (len(curve) < 3)}
        axes.step(curve["loss_mw"], curve["probability"], line, where="pre", **style)
    axes.set(xlabel="Load lost (MW)", ylabel="Probability of losing at least this")
    if result.varied:
        figure.legend(loc="outside right upper", fontsize=8)


def _name(axis: str) -> str:
    return _NAMES.get(axis, axis.replace("_", " "))


def _label(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        literal(value) if isinstance(value, str) else f"{_name(name)} = {value:g}"
        for name, value in settings.items()
        if value is not None
    )
