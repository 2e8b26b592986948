"""One self-contained HTML page. Every text that came from a user is escaped."""

import base64
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from gridfall import __version__
from gridfall.cascade.simulators import DESCRIPTIONS
from gridfall.report import words
from gridfall.report.contents import Contents
from gridfall.report.grid_map import WIDTH, Canvas, GridMap
from gridfall.risk.probability import UNIFORM_PROBABILITY
from gridfall.risk.result import Risk

_MARKED = 5


def fill(template: str, figures: Mapping[str, str], **values: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridfall.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"cell": _cell, "interval": words.interval_in_words}
    embedded = {name: base64.b64encode(svg.encode()).decode() for name, svg in figures.items()}
    return templates.get_template(template).render(version=__version__, figures=embedded, **values)


def render(contents: Contents, figures: Mapping[str, str]) -> str:
    risk, dispatch = contents.risk, contents.dispatch
    canvas = Canvas(contents.grid, risk.options.width_km if risk else 1.0)
    return fill(
        "report.html",
        figures,
        **vars(contents),
        finding=words.finding(contents),
        simulators=DESCRIPTIONS,
        uniform_probability=UNIFORM_PROBABILITY,
        map_width=WIDTH,
        loading_map=_loading_map(canvas, contents) if dispatch and dispatch.has_point else None,
        risk_map=_risk_map(canvas, risk) if risk and risk.risk_mw else None,
        moved=_moved_units(contents),
    )


def _loading_map(canvas: Canvas, contents: Contents) -> GridMap:
    """Before any mitigation, since that is where its critical lines are critical."""
    plan = contents.mitigation
    dispatch = plan.before if plan else contents.dispatch
    assert dispatch
    flows = dispatch.branches
    captions = [
        f"{flow:,.1f} MVA" + (f", {flow / rating:.0%} of its rating" if np.isfinite(rating) else "")
        for flow, rating in zip(flows["flow_mva"], flows["normal_mva"], strict=True)
    ]
    marked = plan.lines["branch"].tolist() if plan else []
    return canvas.draw(flows["loading"].to_numpy(), 1.0, captions, marked)


def _risk_map(canvas: Canvas, risk: Risk) -> GridMap:
    share = risk.branches.sort_values("branch")["share"].to_numpy()
    captions = [f"{each:.2%} of the risk" for each in share]
    marked = risk.branches.query("share > 0")["branch"].head(_MARKED).tolist()
    return canvas.draw(share, float(share.max()), captions, marked)


def _moved_units(contents: Contents) -> pd.DataFrame | None:
    if not (plan := contents.mitigation):
        return None
    before, after = plan.before.generators["output_mw"], plan.after.generators["output_mw"]
    units = plan.after.generators.filter(["generator", "bus", "fuel"])
    units = units.assign(before_mw=before, after_mw=after, change_mw=after - before)
    return units[units["change_mw"].abs() >= 0.01].sort_values(
        "change_mw", key=abs, ascending=False
    )


def _cell(value: Any) -> str:
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, float) and abs(value) >= 1000:
        return f"{value:,.1f}".removesuffix(".0")
    if isinstance(value, float):
        return f"{value:.5g}" if abs(value) >= 1 else f"{value:.4g}"
    return str(value)
