"""The report of some cascades: the one that loses most in detail, and all in tables."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridfall.cascade.result import CAUSES, NO_LOSS_MW, Cascade, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace
from gridfall.grid.data import Grid
from gridfall.ranking import ranked
from gridfall.report.charts.grid_map import JUST_OPENED, OPEN, Canvas, GridMap
from gridfall.report.charts.style import BLUE, GREY, ORANGE
from gridfall.report.sections import Report, Section
from gridfall.report.words import assumptions
from gridfall.scenarios.cascades import trace

_MOST_STEPS, _MOST_MARKED = 60, 8


def report(grid: Grid, simulator: Simulator, cascades: Sequence[Cascade]) -> Report:
    longest_first = ranked(cascades, key=lambda cascade: len(cascade.trips))
    worst = ranked(longest_first, key=lambda cascade: cascade.lost_mw)[0]
    traced = trace(simulator, worst)
    clock = "Stage" if simulator.clock == "stages" else "Time (s)"
    causes = ", ".join(f"{cause} {mw:,.1f} MW" for cause, mw in worst.lost_by_cause.items())
    sections = [
        Section(
            "timeline",
            "What happens",
            f"Load lost by cause: {causes}." if causes else "",
            partial(_curves, traced=traced, clock=clock) if traced.steps else None,
            traced.timeline,
            {"time": clock, "event": "Event", "cause": "Cause", "lost_mw": "Lost, MW"},
        )
    ]
    if traced.steps:
        text = "Move the slider to go through the events. Circles mark buses that have lost load."
        sections += [Section("steps", "The grid step by step", text, map=_map(grid, traced, clock))]
    if traced.curves is not None:
        sections += [Section("traces", "", table=traced.curves)]
    of_all = f", the most of {len(cascades):,} cascades" * (len(cascades) > 1)
    return Report(
        f"The outage of {worst.start} loses {worst.lost_mw:,.1f} MW{of_all}. "
        f"Branches that trip: {len(worst.trips)}. Units that trip: {len(worst.generator_trips)}.",
        [*sections, *_tables(cascades)],
        grid.name,
        assumptions=assumptions(grid, [simulator.name], None),
    )


def _tables(cascades: Sequence[Cascade]) -> list[Section]:
    numbered = list(enumerate(cascades, 1))
    headings = {
        "cascade": "Cascade",
        "outages": "Outages",
        "lost_mw": "Lost, MW",
        "direct_mw": "Directly, MW",
        "trips": "Trips",
        "islands": "Islands",
    }
    rows = [(n, c.start, c.lost_mw, c.direct_mw, len(c.trips), len(c.islands)) for n, c in numbered]
    table = pd.DataFrame(rows, columns=list(headings))
    table = table.join(pd.DataFrame([c.lost_by_cause for c in cascades]).fillna(0.0))
    trips = [(n, *trip) for n, cascade in numbered for trip in cascade.trips]
    return [
        Section("cascades", "All cascades" * (len(rows) > 1), table=table, headings=headings),
        Section("trips", "", table=pd.DataFrame(trips, columns=["cascade", *Trip._fields])),
    ]


def _curves(figure: Figure, traced: Trace, clock: str) -> None:
    curves = pd.DataFrame() if traced.curves is None else traced.curves
    panels = [
        (label, columns)
        for label, *columns in (
            ("Frequency (Hz)", "frequency_hz", "lowest_hz", "highest_hz"),
            ("Voltage (pu)", "mean_pu", "lowest_pu", "highest_pu"),
        )
        if columns[0] in curves
    ]
    figure.set_figheight(1 + 1.8 * (1 + len(panels)))
    *upper, lost = figure.subplots(1 + len(panels), sharex=True, squeeze=False)[:, 0]
    step = None if "frequency_hz" in curves else "post"
    for axes, (label, (middle, low, high)) in zip(upper, panels, strict=True):
        of = ("machines", "Main island") if middle == "frequency_hz" else ("buses", "Mean")
        band = curves["time"], curves[low], curves[high]
        axes.fill_between(*band, step=step, color=BLUE, alpha=0.2, lw=0, label=f"All {of[0]}")
        style = "steps-post" if step else "default"
        axes.plot(curves["time"], curves[middle], drawstyle=style, color=BLUE, label=of[1])
        axes.set(ylabel=label)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    times = [each.time for each in traced.steps]
    times.append(times[-1] + max(0.05 * times[-1], 0.5))
    amounts = {
        c: [s.lost_mw.get(c, 0.0) for s in [*traced.steps, traced.steps[-1]]] for c in CAUSES
    }
    amounts = {cause: mw for cause, mw in amounts.items() if max(mw) > NO_LOSS_MW}
    if amounts:
        lost.stackplot(times, *amounts.values(), labels=list(amounts), step="post", alpha=0.85)
    for trips, mark, colour, label in (
        (traced.cascade.trips, "|", "black", "A branch trips"),
        (traced.cascade.generator_trips, "x", ORANGE, "A unit trips"),
    ):
        if trips:
            when, place = [trip.time for trip in trips], lost.get_xaxis_transform()
            lost.plot(when, [0.96] * len(when), mark, color=colour, transform=place, label=label)
    lost.axhline(0, color=GREY, linewidth=0.8)
    top = 1.2 * max([1, *map(sum, zip(*amounts.values(), strict=True))])
    lost.set(xlabel=clock, ylabel="Load lost (MW)", xlim=(0, times[-1]), ylim=(0, top))
    if step is None and times[-1] > 60:  # The first swings would be too narrow to read.
        lost.set_xscale("symlog", linthresh=10, linscale=2)
        ticks = [t for t in (0, 2, 4, 6, 8, 10, 30, 100, 300, 900) if t <= times[-1]]
        lost.set_xticks(ticks, list(map(str, ticks)))
        lost.set(xlabel=f"{clock}, on a log scale past 10")
    if lost.get_legend_handles_labels()[0]:
        lost.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def _map(grid: Grid, traced: Trace, clock: str) -> GridMap:
    steps, cascade = _thinned(traced.steps), traced.cascade
    closed = np.array([step.closed for step in steps])
    loading = np.array([step.flow_mva for step in steps]) / grid.emergency_mva
    states = np.where(closed, np.digitize(np.abs(loading), [0.5, 0.8, 1 + 1e-6]), OPEN)
    states[1:][closed[:-1] & ~closed[1:]] = JUST_OPENED
    lost = np.array([(steps[0].load_mva - step.load_mva).real for step in steps])
    fates = dict.fromkeys(cascade.outages, "; fails at the start")
    unit = "stage {:g}" if clock == "Stage" else "{:.1f} s"
    fates |= {trip.branch: f"; trips at {unit.format(trip.time)}" for trip in cascade.trips}
    captions = [
        f"{abs(mva):,.1f} MVA before, up to {most:.0%} of its emergency rating{fates.get(n, '')}"
        for n, (mva, most) in enumerate(
            zip(steps[0].flow_mva, np.abs(loading * closed).max(axis=0), strict=True), 1
        )
    ]
    titles = ["Before the outages"] + [
        f"At {unit.format(step.time)}: {np.sum(closed[0] & ~step.closed)} branches open, "
        f"{max(0.0, sum(step.lost_mw.values())):,.1f} MW lost"
        for step in steps[1:]
    ]
    lost[lost < NO_LOSS_MW] = 0
    return Canvas(grid).stepped(titles, states, captions, lost, list(fates)[:_MOST_MARKED])


def _thinned(steps: Sequence[Step]) -> list[Step]:
    """All of the first steps, which set the course, and evenly spaced later ones."""
    later = np.linspace(_MOST_STEPS // 2, max(len(steps) - 1, 0), _MOST_STEPS // 2).round()
    kept = {*range(_MOST_STEPS // 2), *later.astype(int).tolist()}
    return [step for n, step in enumerate(steps) if n in kept]
