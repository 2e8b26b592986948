"""The page of some cascades. They are no result of their own, so only the command writes it."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from gridfall.cascade.result import Cascade, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.grid.data import Grid
from gridfall.ranking import ranked
from gridfall.report.charts import cascade as draw
from gridfall.report.page import Page, Section, section
from gridfall.report.words import assumptions
from gridfall.scenarios.cascades import trace

_HEADINGS = {
    "cascade": "Cascade",
    "outages": "Outages",
    "lost_mw": "Lost, MW",
    "direct_mw": "Directly, MW",
    "trips": "Trips",
    "islands": "Islands",
}


def page(grid: Grid, simulator: Simulator, cascades: Sequence[Cascade]) -> Page:
    """The one that loses most in detail, and all in tables."""
    longest_first = ranked(cascades, key=lambda cascade: len(cascade.trips))
    worst = ranked(longest_first, key=lambda cascade: cascade.lost_mw)[0]
    of_all = f", the most of {len(cascades):,} cascades" if len(cascades) > 1 else ""
    finding = (
        f"The outage of {worst.start} loses {worst.lost_mw:,.1f} MW{of_all}. "
        f"Branches that trip: {len(worst.trips)}. Units that trip: {len(worst.generator_trips)}."
    )
    sections = [*_details(grid, simulator, worst), _tables(cascades)]
    return Page(finding, sections, grid.name, assumptions=assumptions(grid, [simulator.name]))


def _details(grid: Grid, simulator: Simulator, cascade: Cascade) -> list[Section]:
    traced = trace(simulator, cascade)
    in_stages = simulator.clock == "stages"
    clock = "Stage" if in_stages else "Time (s)"
    causes = ", ".join(f"{cause} {mw:,.1f} MW" for cause, mw in cascade.lost_by_cause.items())
    text = f"Load lost by cause: {causes}." if causes else ""
    headings = {"time": clock, "event": "Event", "cause": "Cause", "lost_mw": "Lost, MW"}
    timeline = section("timeline", "What happens", text, traced.timeline, headings)
    timeline.add_tables(traces=traced.curves)
    if not traced.steps:
        return [timeline]
    timeline.figures["timeline"] = partial(draw.course, trace=traced, clock=clock)
    text = "Move the slider to go through the events. Circles mark buses that have lost load."
    steps = section("steps", "The grid step by step", text)
    steps.maps["steps_map"] = draw.stepped_map(grid, traced, in_stages)
    return [timeline, steps]


def _tables(cascades: Sequence[Cascade]) -> Section:
    numbered = list(enumerate(cascades, 1))
    rows = [(n, c.start, c.lost_mw, c.direct_mw, len(c.trips), len(c.islands)) for n, c in numbered]
    table = pd.DataFrame(rows, columns=list(_HEADINGS))
    table = table.join(pd.DataFrame([c.lost_by_cause for c in cascades]).fillna(0.0))
    heading = "All cascades" if len(cascades) > 1 else ""
    listed = section("cascades", heading, "", table, _HEADINGS)
    trips = [(n, *trip) for n, cascade in numbered for trip in cascade.trips]
    listed.tables["trips"] = pd.DataFrame(trips, columns=["cascade", *Trip._fields])
    return listed
