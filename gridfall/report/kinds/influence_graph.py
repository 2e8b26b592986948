"""The page of an influence graph."""

from functools import partial

import numpy as np

from gridfall.arrays import Ints
from gridfall.grid.data import Grid
from gridfall.io.graphml import write_graphml
from gridfall.ranking import ranked_rows
from gridfall.report.charts import learning as draw
from gridfall.report.page import Page, Section, section
from gridfall.risk.learning.influence import InfluenceGraph

_COMPONENTS = {
    "name": "Component",
    "parents": "Outages",
    "children": "Children",
    "rate_initial": "Rate, initiating",
    "rate_later": "Rate, later",
    "expected_size": "Expected size",
    "criticality": "Criticality",
}
_INFLUENCES = {"parent": "Parent", "child": "Child", "h_initial": "Initiating", "h_later": "Later"}


def page(graph: InfluenceGraph, grid: Grid | None = None, simulated: Ints | None = None) -> Page:
    """The graph, beside any `grid` that it comes from, and any sizes `simulated` on it."""
    log, sections = graph.log, details(graph, grid)
    if simulated is not None:
        observed = log.size_counts()[1:] / log.cascades
        model = np.bincount(simulated)[1:] / len(simulated)
        figure = partial(draw.sizes, observed=observed, model=model, label="Simulated on the graph")
        sections.append(section("sizes", "Cascade sizes", figure=figure))
    graphml = partial(write_graphml, nodes=graph.components, edges=graph.influences())
    return Page(graph.finding, sections, notes=log.notes, files={"influence.graphml": graphml})


def details(graph: InfluenceGraph, grid: Grid | None) -> list[Section]:
    """The most critical components, and the strongest influences."""
    log, options = graph.log, graph.options
    apart = f"Generations are {options.gap_s or log.usual_gap_s:g} s apart"
    if log.clock == "stages":
        apart = "Each stage is a generation"
    text = (
        f"From {log.cascades:,} cascades. {apart}. Criticality is the fall in expected outages "
        f"if the influences on a component fall by {options.reduction:.0%}, when each starts a "
        f"cascade with probability {options.initial_probability:.3g}."
    )
    heading = "The most critical components"
    sections = [section("components", heading, text, graph.components, _COMPONENTS)]
    table = graph.influences()
    if len(table):
        text = "An influence is the chance that one outage brings on another right after it."
        has_arrows = (table["parent"] != table["child"]).any()
        figure = partial(draw.influences, graph=graph, grid=grid) if has_arrows else None
        table = ranked_rows(table, table["h_later"])
        sections += [section("influences", "The influence graph", text, table, _INFLUENCES, figure)]
    return sections
