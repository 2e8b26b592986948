"""The report of a comparison of what-ifs."""

from functools import partial
from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gridfall.ranking import ranked_rows
from gridfall.report.charts.style import BLUE, GREY, ORANGE, literal
from gridfall.report.sections import Report, Section
from gridfall.report.words import assumptions
from gridfall.scenarios.what_if import Comparison

_MOST_BARS = 40


def report(result: Comparison) -> Report:
    table, study = result.scenarios, result.study.settings
    simulator = result.study.simulators["simulator"].name
    compared = table.dropna(subset="difference_mw")
    compared = ranked_rows(compared, -compared["risk_mw"])
    headings = {"name": "Scenario", "status": "Status", "secure": "N-1 secure"}
    headings |= {"risk_mw": "Risk, MW", "difference_mw": "Change, MW"}
    exact = (compared["difference_low_mw"] == compared["difference_high_mw"]).all()
    if not exact:
        headings |= {"difference_low_mw": "At least", "difference_high_mw": "At most"}
    section = Section(
        "scenarios",
        "Each scenario against the base",
        "All meet the same outage sets, with the same probabilities. "
        + ("The changes are exact." if exact else "Each change has a paired 95% interval."),
        partial(_changes, table=compared.head(_MOST_BARS)) if len(compared) else None,
        table,
        headings | {"cost": "Cost, $/h", "cost_difference": "Change, $/h"},
    )
    rests_on = assumptions(result.grid, [simulator], study)
    rests_on["Dispatch"] = f"{study['model']}, unless a scenario names another model."
    return Report(result.finding, [section], result.grid.name, result.notes, rests_on)


def _changes(figure: Figure, table: pd.DataFrame) -> None:
    figure.set_figheight(1 + 0.36 * len(table))
    axes, rows = figure.subplots(), np.arange(len(table))
    low, high = table["difference_low_mw"], table["difference_high_mw"]
    axes.barh(
        rows,
        table["difference_mw"],
        0.6,
        color=np.select([high < 0, low > 0], [BLUE, ORANGE], GREY),
    )
    axes.hlines(rows, low, high, color="black", linewidth=1.2)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, [literal(shorten(name, 50, placeholder="…")) for name in table["name"]])
    axes.set(xlabel="Change in risk (MW)", ylim=(len(table) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
