"""The page of a dispatch, and the sections that a mitigation's page shares with it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridfall.io.cases.matpower.writer import save_case
from gridfall.report.charts import operation as draw
from gridfall.report.charts.grid_map import Canvas
from gridfall.report.page import Page, Section, operating_point
from gridfall.scenarios.dispatch.result import Dispatch


def page(dispatch: Dispatch) -> Page:
    """Its cost and security, a map of its flows, its units and its limits."""
    finding = dispatch.message.removesuffix(dispatch.advice).strip()  # The details have it.
    if dispatch.cost is not None:
        finding = f"The dispatch costs {dispatch.cost:,.2f} $/h. {finding}"
    sections, files = [details(dispatch, dispatch)], {}
    if dispatch.has_point:
        sections.insert(0, loading_map(dispatch, Canvas(dispatch.grid)))
        files["dispatch.m"] = partial(save_case, dispatch.grid)
    return operating_point(finding, dispatch.grid, sections, files, dispatch=dispatch)


def loading_map(dispatch: Dispatch, canvas: Canvas, limited: Sequence[int] = ()) -> Section:
    """The map of each branch's loading, with any that a mitigation limits marked."""
    flows, captions = dispatch.branches, []
    for flow, rating in zip(flows["flow_mva"], flows["normal_mva"], strict=True):
        share = f", {flow / rating:.0%} of its rating" if rating < np.inf else ""
        captions.append(f"{flow:,.1f} MVA{share}")
    legend = "Loading before the shift" if limited else "Loading"
    picture = canvas.shaded(legend, flows["loading"].to_numpy(), 1.0, captions, limited)
    return Section("loading.html", {"helped": bool(limited)}, maps={"loading_map": picture})


def details(dispatch: Dispatch, first: Dispatch) -> Section:
    """The dispatch to run, and the rounds of the `first`, which a mitigation started from."""
    section = Section("dispatch.html", {"dispatch": dispatch, "helped": dispatch is not first})
    if first.iterations > 1:
        section.figures["iterations"] = partial(draw.iterations, history=first.history)
    section.add_tables(
        generators=dispatch.generators,
        branches=dispatch.branches,
        buses=dispatch.buses,
        violations=dispatch.violations,
        binding=dispatch.binding,
        redispatch=dispatch.redispatch,
        switching=dispatch.switching,
        unsecurable=dispatch.unsecurable,
        iterations=first.history,
    )
    return section
