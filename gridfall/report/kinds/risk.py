"""The page of a risk, and the section that a mitigation's page shares with it."""

from functools import partial

from gridfall.report.charts import operation as draw
from gridfall.report.charts.grid_map import Canvas
from gridfall.report.page import Page, Section, operating_point
from gridfall.risk.result import Risk

_MARKED = 5  # branches with most risk, which the map labels


def page(risk: Risk) -> Page:
    """Its size and causes, and the branches and outages behind it."""
    finding = f"The blackout risk is {risk.risk_mw:.4g} MW"
    if risk.risk_mw:
        finding += f", and {risk.cascading_mw / risk.risk_mw:.0%} of it comes from cascades"
    sections = [details(risk, Canvas(risk.grid))]
    return operating_point(f"{finding}.", risk.grid, sections, {}, risk=risk)


def details(risk: Risk, canvas: Canvas, after: Risk | None = None) -> Section:
    """The risk in detail, beside any risk `after` a mitigation."""
    section = Section("risk.html", {"risk": risk, "after": after})
    if risk.risk_mw:
        section.figures["exceedance"] = partial(draw.exceedance, before=risk, after=after)
        share = risk.branches.sort_values("branch")["share"].to_numpy()
        captions = [f"{each:.2%} of the risk" for each in share]
        marked = risk.branches.query("share > 0")["branch"].head(_MARKED).tolist()
        picture = canvas.shaded("Share of the risk", share, float(share.max()), captions, marked)
        section.maps["risk_map"] = picture
    if risk.accumulation is not None and risk.accumulation["found"].any():
        section.figures["accumulation"] = partial(draw.accumulation, risk=risk)
    section.add_tables(
        branch_risk=risk.branches,
        exceedance=risk.exceedance,
        worst_outages=risk.worst,
        blackouts=risk.blackout_sets(),
        correlation=risk.correlation,
        accumulation=risk.accumulation,
    )
    return section
