"""Charts of the studies that span many operating points: days, sweeps, what-ifs, upgrades."""

from collections.abc import Mapping
from itertools import cycle, islice
from textwrap import shorten
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridfall.ranking import largest_first
from gridfall.report.charts.style import BLUE, GREY, ORANGE, PALETTE, legend_beside, literal
from gridfall.scenarios.sweep.result import Sweep

_MOST_UNITS = 60  # rows of the schedule; more would be too thin to label
_MOST_CURVES = 14  # as many as the legend has room for
_MOST_DISTRIBUTIONS = 8  # as many shades as can be told apart
_SYMBOLS = {"rho": "ρ0", "length_km": "L (km)"}  # noqa: RUF001


def by_hour(figure: Figure, hours: pd.DataFrame) -> None:
    """Draw each hour's risk, before and after mitigation, above its load and margin."""
    figure.set_figheight(4.6)
    risk, load = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    hour = hours["hour"]
    risk.bar(hour - 0.2, hours["risk_before_mw"], 0.4, color=BLUE, label="Before")
    risk.bar(hour + 0.2, hours["risk_after_mw"], 0.4, color=ORANGE, label="After mitigation")
    for missing in hour[hours["risk_before_mw"].isna()]:
        risk.axvspan(missing - 0.5, missing + 0.5, color=GREY, alpha=0.3, linewidth=0)
        middle = risk.get_xaxis_transform()
        risk.text(
            missing, 0.5, "no dispatch", rotation=90, ha="center", va="center", transform=middle
        )
    risk.set(ylabel="Risk (MW)", ylim=(0, None))
    load.plot(hour, hours["load_mw"], ".-", color="black", label="Load")
    load.plot(hour, hours["load_mw"] + hours["margin_mw"], ".--", color=GREY, label="With margin")
    load.set(xlabel="Hour", ylabel="MW")
    load.xaxis.set_major_locator(MaxNLocator(24, integer=True))
    legend_beside(risk)
    legend_beside(load)


def by_unit(figure: Figure, schedule: pd.DataFrame) -> None:
    """Draw each unit's output in each hour, the units with most energy first."""
    shown = schedule.assign(mw=schedule["output_mw"].where(schedule["running"]))
    table = shown.pivot(index="generator", columns="hour", values="mw")
    hours = range(schedule["hour"].min(), schedule["hour"].max() + 1)
    table = table.reindex(columns=hours)
    energy = table.sum(axis=1)
    energy = energy.iloc[largest_first(energy)]
    if energy.any():
        energy = energy[energy > 0].head(_MOST_UNITS)
    table = table.loc[energy.index]
    figure.set_figheight(max(2.6, 1.6 + 0.11 * len(table)))
    axes = figure.subplots()
    edges = np.arange(hours.start, hours.stop + 1) - 0.5
    picture = axes.pcolormesh(edges, np.arange(len(table) + 1), table, cmap="cividis_r", vmin=0)
    for skipped in set(hours) - set(schedule["hour"]):  # when the clocks go forward
        axes.axvspan(skipped - 0.5, skipped + 0.5, fill=False, hatch="//", color=GREY, linewidth=0)
    axes.set_yticks(np.arange(len(table)) + 0.5, [f"G{g}" for g in table.index], fontsize=7)
    axes.set(xlabel="Hour", ylabel="Units by energy; white is off", ylim=(len(table), 0))
    axes.xaxis.set_major_locator(MaxNLocator(24, integer=True))
    axes.grid(False)
    figure.colorbar(picture, label="Output (MW)", aspect=40)


def changes(figure: Figure, table: pd.DataFrame) -> None:
    """Draw each scenario's change in risk, grey where its interval holds zero."""
    figure.set_figheight(1 + 0.36 * len(table))
    axes, rows = figure.subplots(), np.arange(len(table))
    low, high = table["difference_low_mw"], table["difference_high_mw"]
    colours = np.select([high < 0, low > 0], [BLUE, ORANGE], GREY)
    axes.barh(rows, table["difference_mw"], 0.6, color=colours)
    axes.hlines(rows, low, high, color="black", linewidth=1.2)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, [literal(shorten(name, 50, placeholder="…")) for name in table["name"]])
    axes.set(xlabel="Change in risk (MW)", ylim=(len(table) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)


def upgrades(figure: Figure, plans: pd.DataFrame) -> None:
    """Draw the risk, and the means over long cascades, under each plan of upgrades."""
    titles = {
        "risk_mw": "Risk (MW)",
        "mean_lost_mw": "Long cascades: mean loss (MW)",
        "mean_trips": "Long cascades: mean trips",
    }
    titles = {column: title for column, title in titles.items() if plans[column].notna().any()}
    panels = figure.subplots(1, len(titles), squeeze=False)[0]
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        axes.bar(plans["plan"].str.replace(" ", "\n"), plans[column], color=[GREY, BLUE, ORANGE])
        axes.set_title(title, fontsize=10)
        axes.grid(axis="x", visible=False)


def criticality(figure: Figure, points: pd.DataFrame) -> None:
    """Draw the mean size of cascades against the loading, for each of OPA's other settings."""
    axes = figure.subplots()
    for (margin, fixed), curve in points.groupby(["trip_margin", "unsheddable"]):
        label = f"e = {margin}, θ = {fixed}"
        (line,) = axes.semilogy(curve["loading"], curve["mean_size"], ".-", label=label)
        heavy = curve.query("verdict == 'power law'")
        axes.plot(heavy["loading"], heavy["mean_size"], "*", color=line.get_color(), markersize=13)
    axes.set(xlabel="Loading r (a star marks a power-law tail)", ylabel="Mean outages in a cascade")
    figure.legend(loc="outside right upper", fontsize=8)


def risk_curves(figure: Figure, result: Sweep) -> None:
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
    axes.set(xlabel=heading(axis), ylabel="Risk (MW)")
    if len(result.varied) > 1:
        figure.legend(loc="outside right upper", fontsize=8)


def loss_distributions(figure: Figure, result: Sweep, losses: pd.DataFrame) -> None:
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
