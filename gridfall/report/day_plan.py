"""The report of a day: its riskiest hours first, with what to do in each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.writer import save_case
from gridfall.ranking import largest_first
from gridfall.report.charts.style import BLUE, GREY, ORANGE
from gridfall.report.sections import Report, Section
from gridfall.report.words import assumptions
from gridfall.scenarios.day_ahead.result import DayPlan

_RISKIEST, _MOST_UNITS = 6, 60
_RISKS = {"hour": "Hour", "risk_before_mw": "Risk, MW", "risk_after_mw": "After, MW"}


@dataclass
class _WithCases(Report):
    cases: Mapping[int, Grid] = field(default_factory=dict)

    def write(self, folder: Path, data: Mapping[str, Any]) -> Path:
        for hour, grid in self.cases.items():
            save_case(grid, folder / "hours" / f"hour_{hour:02}.m")
        return super().write(folder, data)


def report(plan: DayPlan) -> Report:
    hours, study = plan.hours, plan.study.settings
    simulator = plan.study.simulators["simulator"].name
    first = plan.riskiest.head(_RISKIEST)
    sections = [
        Section(
            "actions",
            "The riskiest hours, and what to do in each",
            table=first.assign(extra_cost=first["cost_after"] - first["cost_before"]),
            headings=_RISKS | {"extra_cost": "Extra cost, $", "action": "What to do"},
        ),
        Section(
            "hours",
            "Hour by hour",
            "Each hour's dispatch, after any mitigation, is saved as a case in the folder hours.",
            partial(_by_hour, hours=hours),
            hours,
            _RISKS
            | {"load_mw": "Load, MW", "units": "Units", "margin_mw": "Margin, MW"}
            | {"cost_before": "Cost, $", "cost_after": "After, $", "secure": "N-1 secure"},
        ),
        Section(
            "schedule",
            "The units",
            f"Starts and stops cost {plan.start_cost:,.0f} $ besides. Outputs are in schedule.csv.",
            partial(_by_unit, schedule=plan.schedule),
            plan.schedule,
        ),
    ]
    commitment = (
        f"Units are chosen in the DC model for a margin of {100 * study['margin']:g}% of demand, "
        "or as much as there is, within their ramps and minimum times. The first hour is free. "
        f"Each hour is then dispatched by {study['model']}, within its share of the unused ramps."
    )
    rests_on = assumptions(plan.grid, [simulator], study) | {"Commitment": commitment}
    if plan.day.warnings:
        rests_on["Tables"] = " ".join(f"{w[0].upper()}{w[1:]}." for w in plan.day.warnings)
    return _WithCases(
        plan.finding,
        sections,
        " · ".join(filter(None, [plan.grid.name, plan.day.name])),
        plan.notes,
        rests_on,
        plan.grids,
    )


def _by_hour(figure: Figure, hours: pd.DataFrame) -> None:
    figure.set_figheight(4.6)
    risk, load = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    hour = hours["hour"]
    risk.bar(hour - 0.2, hours["risk_before_mw"], 0.4, color=BLUE, label="Before")
    risk.bar(hour + 0.2, hours["risk_after_mw"], 0.4, color=ORANGE, label="After mitigation")
    for missing in hour[hours["risk_before_mw"].isna()]:
        risk.axvspan(missing - 0.5, missing + 0.5, color=GREY, alpha=0.3, linewidth=0)
        risk.text(
            missing,
            0.5,
            "no dispatch",
            rotation=90,
            ha="center",
            va="center",
            transform=risk.get_xaxis_transform(),
        )
    risk.set(ylabel="Risk (MW)", ylim=(0, None))
    load.plot(hour, hours["load_mw"], ".-", color="black", label="Load")
    load.plot(hour, hours["load_mw"] + hours["margin_mw"], ".--", color=GREY, label="With margin")
    load.set(xlabel="Hour", ylabel="MW")
    load.xaxis.set_major_locator(MaxNLocator(24, integer=True))
    for axes in (risk, load):
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def _by_unit(figure: Figure, schedule: pd.DataFrame) -> None:
    shown = schedule.assign(mw=schedule["output_mw"].where(schedule["running"]))
    table = shown.pivot(index="generator", columns="hour", values="mw")
    hours = range(schedule["hour"].min(), schedule["hour"].max() + 1)
    table = table.reindex(columns=hours)
    energy = table.sum(axis=1)
    order = energy.iloc[largest_first(energy)]
    table = table.loc[order[order > 0].index[:_MOST_UNITS] if order.any() else order.index]
    figure.set_figheight(max(2.6, 1.6 + 0.11 * len(table)))
    axes, edges = figure.subplots(), np.arange(table.shape[1] + 1) + schedule["hour"].min() - 0.5
    picture = axes.pcolormesh(edges, np.arange(len(table) + 1), table, cmap="cividis_r", vmin=0)
    for skipped in set(hours) - set(schedule["hour"]):  # when the clocks go forward
        axes.axvspan(skipped - 0.5, skipped + 0.5, fill=False, hatch="//", color=GREY, linewidth=0)
    axes.set_yticks(np.arange(len(table)) + 0.5, [f"G{g}" for g in table.index], fontsize=7)
    axes.set(xlabel="Hour", ylabel="Units by energy; white is off", ylim=(len(table), 0))
    axes.xaxis.set_major_locator(MaxNLocator(24, integer=True))
    axes.grid(False)
    figure.colorbar(picture, label="Output (MW)", aspect=40)
