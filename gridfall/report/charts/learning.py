"""Charts of what was learnt from cascades."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import LogLocator
from scipy import sparse

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.geography import coordinates, flattened, layout
from gridfall.ranking import largest_first
from gridfall.report.charts.style import BLUE, GREEN, GREY, ORANGE
from gridfall.risk.learning.influence import InfluenceGraph

_ARROWS, _LABELS = 150, 10


def size_distribution(axes: Any, observed: Floats, model: Floats | None, label: str) -> None:
    """Both hold the probability of each size from 1. Large sizes are averaged in wider bins."""
    for shares, style, colour, name in (
        (observed, "o", BLUE, "In the log"),
        (model, "-", ORANGE, label),
    ):
        if shares is not None:
            edges = np.unique(
                np.append(np.round(1.25 ** np.arange(70)), len(shares) + 1).astype(int)
            )
            edges = edges[edges <= len(shares) + 1]
            mean = np.add.reduceat(shares, edges[:-1] - 1) / np.diff(edges)
            shown = mean > observed[observed > 0].min() / 300
            size = np.sqrt(edges[:-1] * (edges[1:] - 1))
            axes.loglog(size[shown], mean[shown], style, color=colour, markersize=4, label=name)
    axes.set(xlabel="Outages in a cascade", ylabel="Probability of each size")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend()


def stop_probability(axes: Any, sizes: pd.DataFrame) -> None:
    seen = sizes.dropna(subset="stop_probability")
    axes.fill_between(
        seen["size"],
        seen["stop_low"],
        seen["stop_high"],
        color=BLUE,
        alpha=0.15,
        linewidth=0,
        label="95% interval",
    )
    axes.plot(
        seen["size"], seen["stop_probability"], "o", color=BLUE, markersize=3, label="In the log"
    )
    for column, colour, name in (
        ("stop_bowl", ORANGE, "Fitted bowl"),
        ("stop_zipf", GREEN, "Of the fitted power law"),
    ):
        if seen[column].notna().any():
            axes.plot(seen["size"], seen[column], color=colour, label=name)
    axes.set(xlabel="Outages so far", ylabel="Probability of stopping", ylim=(0, 1.02))
    axes.legend(fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def influences(figure: Figure, graph: InfluenceGraph, grid: Grid | None) -> None:
    """The strongest later influences; with a grid, beside it and at its branches' places."""
    h, names = graph.h_later.tocoo(), graph.log.names
    h = h if h.data.any() else graph.h_initial.tocoo()
    strongest = [n for n in largest_first(h.data) if h.row[n] != h.col[n] and h.data[n]][:_ARROWS]
    parent, child, strength = h.row[strongest], h.col[strongest], h.data[strongest]
    top = [
        names.index(name) for name in graph.components.query("criticality > 0")["name"][:_LABELS]
    ]
    drawn = np.unique(np.concatenate([parent, child, top])).astype(int)
    figure.set_figheight(4.8)
    if grid is None:
        axes, place = figure.subplots(), np.zeros((len(names), 2))
        links = sparse.csr_array((strength, (parent, child)), (len(names),) * 2)[drawn][:, drawn]
        place[drawn] = layout(sparse.csr_array(links + links.T), np.random.default_rng(0))
    else:
        physical, axes = figure.subplots(1, 2, sharex=True, sharey=True)
        segments = _segments(grid)
        place = segments[_branches(names, grid)].mean(axis=1)
        for each, colour in ((physical, BLUE), (axes, "#dde2e7")):
            each.add_collection(LineCollection(list(segments), colors=colour, linewidths=0.6))
        physical.set_title("The grid")
    for start, end, weight in zip(
        place[parent], place[child], strength / strength.max(), strict=True
    ):
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.15",
            "mutation_scale": 8,
        }
        axes.add_patch(
            FancyArrowPatch(
                start, end, color=ORANGE, alpha=0.6, linewidth=0.3 + 1.7 * weight, **style
            )
        )
    axes.scatter(place[drawn, 0], place[drawn, 1], s=9, color=GREY, zorder=3)
    # Names would cover each other, so a named line goes by its rank in the table.
    numbered = all(name.isdigit() for name in names)
    axes.scatter(place[top, 0], place[top, 1], s=22, color=BLUE, zorder=4)
    for rank, n in enumerate(top, 1):
        label = names[n] if numbered else str(rank)
        axes.annotate(label, place[n], (3, 3), textcoords="offset points", fontsize=8, zorder=5)
    by = "number" if numbered else "rank"
    axes.set_title(f"The {len(strongest)} strongest influences; the most critical lines by {by}")
    axes.title.set_fontsize(10)
    for each in figure.axes:
        each.set_aspect("equal" if grid else "auto")
        each.autoscale_view()
        each.set_axis_off()


def upgrades(figure: Figure, plans: pd.DataFrame) -> None:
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
    axes = figure.subplots()
    for (margin, fixed), curve in points.groupby(["trip_margin", "unsheddable"]):
        (line,) = axes.semilogy(
            curve["loading"], curve["mean_size"], ".-", label=f"e = {margin}, θ = {fixed}"
        )
        heavy = curve.query("verdict == 'power law'")
        axes.plot(heavy["loading"], heavy["mean_size"], "*", color=line.get_color(), markersize=13)
    axes.set(xlabel="Loading r (a star marks a power-law tail)", ylabel="Mean outages in a cascade")
    figure.legend(loc="outside right upper", fontsize=8)


def _segments(grid: Grid) -> Floats:
    points = flattened(coordinates(grid, 1.0))
    return np.stack([points[grid.branches.from_bus], points[grid.branches.to_bus]], axis=1)


def _branches(names: tuple[str, ...], grid: Grid) -> np.ndarray:
    if not all(name.isdigit() for name in names):
        raise InputError(f"the log names its lines, so they cannot be placed on {grid.name}")
    return grid.branch_positions(map(int, names))
