"""The page of some cascades. They are no result of their own, so only the command writes it."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridfall.cascade.result import CAUSES, NO_LOSS_MW, Cascade, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace
from gridfall.grid.data import Grid
from gridfall.grid.rows import with_rows
from gridfall.ranking import ranked
from gridfall.report.charts.grid_map import JUST_OPENED, OPEN, STATE_LOADINGS, Canvas, GridMap
from gridfall.report.charts.style import BLUE, GREY, ORANGE, band, legend_beside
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

_MOST_STEPS = 60  # of the map; each adds a byte for every branch to the page
_MOST_MARKED = 8  # branches, the first to open
_LONG_S = 60  # In a longer simulation the first swings would be too narrow to read.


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
    timeline.figures["timeline"] = partial(_course, trace=traced, clock=clock)
    text = "Move the slider to go through the events. Circles mark buses that have lost load."
    steps = section("steps", "The grid step by step", text)
    steps.maps["steps_map"] = _stepped_map(grid, traced, in_stages)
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


def _course(figure: Figure, trace: Trace, clock: str) -> None:
    """Draw the load lost over time, under any curves of frequency and voltage."""
    curves = pd.DataFrame() if trace.curves is None else trace.curves
    is_dynamic = "frequency_hz" in curves
    panels = []  # each with its label, its curve and the range around it, and what those are
    if is_dynamic:
        hz = curves[["frequency_hz", "lowest_hz", "highest_hz"]]
        panels.append(("Frequency (Hz)", hz, "Main island", "All machines"))
    if "mean_pu" in curves:
        pu = curves[["mean_pu", "lowest_pu", "highest_pu"]]
        panels.append(("Voltage (pu)", pu, "Mean", "All buses"))
    figure.set_figheight(1 + 1.8 * (1 + len(panels)))
    *upper, lost = figure.subplots(1 + len(panels), sharex=True, squeeze=False)[:, 0]
    step, style = (None, "default") if is_dynamic else ("post", "steps-post")
    for axes, (label, table, of_curve, of_range) in zip(upper, panels, strict=True):
        middle, low, high = table.to_numpy().T
        band(axes, curves["time"], low, high, BLUE, 0.2, step=step, label=of_range)
        axes.plot(curves["time"], middle, drawstyle=style, color=BLUE, label=of_curve)
        axes.set(ylabel=label)
        axes.ticklabel_format(axis="y", useOffset=False)
        legend_beside(axes)
    _load_lost(lost, trace)
    lost.set(xlabel=clock)
    end = lost.get_xlim()[1]
    if is_dynamic and end > _LONG_S:
        lost.set_xscale("symlog", linthresh=10, linscale=2)
        ticks = [t for t in (0, 2, 4, 6, 8, 10, 30, 100, 300, 900) if t <= end]
        lost.set_xticks(ticks, list(map(str, ticks)))
        lost.set(xlabel=f"{clock}, on a log scale past 10")


def _load_lost(axes: Axes, trace: Trace) -> None:
    """Stack the losses by cause, and mark each trip above them."""
    last = trace.steps[-1]
    end = last.time + max(0.05 * last.time, 0.5)  # so that the last step has some width
    times = [*(step.time for step in trace.steps), end]
    lost = pd.DataFrame([step.lost_mw for step in [*trace.steps, last]], columns=list(CAUSES))
    lost = lost.astype(float).fillna(0.0)
    lost = lost.loc[:, lost.max() > NO_LOSS_MW]
    if not lost.empty:
        axes.stackplot(times, lost.to_numpy().T, labels=lost.columns, step="post", alpha=0.85)
    for trips, mark, colour, label in (
        (trace.cascade.trips, "|", "black", "A branch trips"),
        (trace.cascade.generator_trips, "x", ORANGE, "A unit trips"),
    ):
        if trips:
            when, place = [trip.time for trip in trips], axes.get_xaxis_transform()
            axes.plot(when, [0.96] * len(when), mark, color=colour, transform=place, label=label)
    axes.axhline(0, color=GREY, linewidth=0.8)
    top = 1.2 * max(1, lost.sum(axis=1).max())
    axes.set(ylabel="Load lost (MW)", xlim=(0, end), ylim=(0, top))
    if axes.get_legend_handles_labels()[0]:
        legend_beside(axes)


def _stepped_map(grid: Grid, trace: Trace, in_stages: bool) -> GridMap:
    """Return the map whose slider goes through a cascade's steps."""
    steps, cascade = _thinned(trace.steps), trace.cascade
    when = "stage {:g}" if in_stages else "{:.1f} s"
    closed = np.array([step.closed for step in steps])
    loading = np.abs([step.flow_mva for step in steps]) / grid.emergency_mva
    states = np.where(closed, np.digitize(loading, STATE_LOADINGS), OPEN)
    states[1:][closed[:-1] & ~closed[1:]] = JUST_OPENED
    lost = np.array([(steps[0].load_mva - step.load_mva).real for step in steps])
    lost[lost < NO_LOSS_MW] = 0
    fates = dict.fromkeys(cascade.outages, "; fails at the start")
    fates |= {trip.branch: f"; trips at {when.format(trip.time)}" for trip in cascade.trips}
    highest = (loading * closed).max(axis=0)
    captions = [
        f"{abs(mva):,.1f} MVA before, up to {most:.0%} of its emergency rating{fates.get(row, '')}"
        for row, (mva, most) in with_rows(zip(steps[0].flow_mva, highest, strict=True))
    ]
    titles = ["Before the outages"] + [
        f"At {when.format(step.time)}: {np.sum(closed[0] & ~step.closed)} branches open, "
        f"{max(0.0, sum(step.lost_mw.values())):,.1f} MW lost"
        for step in steps[1:]
    ]
    return Canvas(grid).stepped(titles, states, captions, lost, list(fates)[:_MOST_MARKED])


def _thinned(steps: Sequence[Step]) -> list[Step]:
    """All of the first steps, which set the course, and evenly spaced later ones."""
    later = np.linspace(_MOST_STEPS // 2, max(len(steps) - 1, 0), _MOST_STEPS // 2).round()
    kept = {*range(_MOST_STEPS // 2), *later.astype(int).tolist()}
    return [step for n, step in enumerate(steps) if n in kept]
