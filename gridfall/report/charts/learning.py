"""Charts of what was learnt from cascades."""

import numpy as np
from matplotlib.axes import Axes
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
from gridfall.report.charts.style import BLUE, GREEN, GREY, ORANGE, band
from gridfall.risk.learning.influence import InfluenceGraph
from gridfall.risk.learning.markov import MarkovChain, zipf

_ARROWS = 150  # the strongest influences; more would hide the grid
_LABELS = 10  # the most critical components
_BIN_GROWTH = 1.25  # of the bins of sizes; 70 of them reach past any grid's branches


def sizes(figure: Figure, observed: Floats, model: Floats, label: str) -> None:
    """Draw the probability of each cascade size from 1, observed and by a model."""
    _size_distribution(figure.subplots(), observed, model, label)


def stops_and_sizes(figure: Figure, chain: MarkovChain) -> None:
    """Draw the probability of stopping, beside that of each size, and a power law if one fits."""
    left, right = figure.subplots(1, 2)
    tail, observed = chain.tail, chain.sizes["observed"].to_numpy()
    law = None
    if tail.verdict == "power law" and tail.exponent is not None:
        law = zipf(tail.exponent, len(observed))
        law[: tail.start - 1] = 0
        law *= observed[tail.start - 1 :].sum() / law.sum()
    _size_distribution(right, observed, law, "Fitted power law")

    seen = chain.sizes.dropna(subset="stop_probability")
    size = seen["size"]
    band(left, size, seen["stop_low"], seen["stop_high"], BLUE, label="95% interval")
    left.plot(size, seen["stop_probability"], "o", color=BLUE, markersize=3, label="In the log")
    if chain.bowl:
        left.plot(size, seen["stop_bowl"], color=ORANGE, label="Fitted bowl")
    if law is not None:
        left.plot(size, seen["stop_zipf"], color=GREEN, label="Of the fitted power law")
    left.set(xlabel="Outages so far", ylabel="Probability of stopping", ylim=(0, 1.02))
    left.legend(fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def _size_distribution(axes: Axes, observed: Floats, model: Floats | None, label: str) -> None:
    floor = observed[observed > 0].min() / 300  # A model's far tail would flatten the rest.
    axes.loglog(*_binned(observed, floor), "o", color=BLUE, markersize=4, label="In the log")
    if model is not None:
        axes.loglog(*_binned(model, floor), color=ORANGE, label=label)
    axes.set(xlabel="Outages in a cascade", ylabel="Probability of each size")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend()


def _binned(shares: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return the middles of ever wider bins of sizes, and their mean shares, above a floor."""
    edges = np.round(_BIN_GROWTH ** np.arange(70)).astype(int)
    edges = np.unique(edges.clip(max=len(shares) + 1))
    mean = np.add.reduceat(shares, edges[:-1] - 1) / np.diff(edges)
    middle = np.sqrt(edges[:-1] * (edges[1:] - 1))
    return middle[mean > floor], mean[mean > floor]


def influences(figure: Figure, graph: InfluenceGraph, grid: Grid | None) -> None:
    """Draw the strongest later influences; with a grid, beside it and at its branches' places."""
    names = graph.log.names
    h = (graph.h_later if graph.h_later.data.any() else graph.h_initial).tocoo()
    strongest = [n for n in largest_first(h.data) if h.row[n] != h.col[n] and h.data[n]][:_ARROWS]
    parent, child, strength = h.row[strongest], h.col[strongest], h.data[strongest]
    critical = graph.components.query("criticality > 0")["name"][:_LABELS]
    top = [names.index(name) for name in critical]
    drawn = np.unique(np.concatenate([parent, child, top])).astype(int)
    is_numbered = all(name.isdigit() for name in names)
    figure.set_figheight(4.8)
    if grid is None:
        axes, place = figure.subplots(), np.zeros((len(names), 2))
        links = sparse.csr_array((strength, (parent, child)), h.shape)[drawn][:, drawn]
        place[drawn] = layout(sparse.csr_array(links + links.T), np.random.default_rng(0))
    elif is_numbered:
        axes, middles = _beside_grid(figure, grid)
        place = middles[grid.branch_positions(map(int, names))]
    else:
        raise InputError(f"the log names its lines, so they cannot be placed on {grid.name}")
    widths = 0.3 + 1.7 * strength / strength.max()
    for start, end, width in zip(place[parent], place[child], widths, strict=True):
        arrow = FancyArrowPatch(start, end, arrowstyle="-|>", connectionstyle="arc3,rad=0.15")
        arrow.set(color=ORANGE, alpha=0.6, linewidth=width, mutation_scale=8)
        axes.add_patch(arrow)
    axes.scatter(place[drawn, 0], place[drawn, 1], s=9, color=GREY, zorder=3)
    axes.scatter(place[top, 0], place[top, 1], s=22, color=BLUE, zorder=4)
    # Names would cover each other, so a named line goes by its rank in the table.
    for rank, n in enumerate(top, 1):
        label = names[n] if is_numbered else str(rank)
        axes.annotate(label, place[n], (3, 3), textcoords="offset points", fontsize=8, zorder=5)
    by = "number" if is_numbered else "rank"
    axes.set_title(f"The {len(strongest)} strongest influences; the most critical lines by {by}")
    axes.title.set_fontsize(10)
    for each in figure.axes:
        each.set_aspect("equal" if grid else "auto")
        each.autoscale_view()
        each.set_axis_off()


def _beside_grid(figure: Figure, grid: Grid) -> tuple[Axes, Floats]:
    """Draw the grid twice. Return the axes of the faint one, and the middles of the branches."""
    physical, faint = figure.subplots(1, 2, sharex=True, sharey=True)
    points = flattened(coordinates(grid, 1.0))
    segments = np.stack([points[grid.branches.from_bus], points[grid.branches.to_bus]], axis=1)
    physical.add_collection(LineCollection(list(segments), colors=BLUE, linewidths=0.6))
    faint.add_collection(LineCollection(list(segments), colors="#dde2e7", linewidths=0.6))
    physical.set_title("The grid")
    return faint, segments.mean(axis=1)
