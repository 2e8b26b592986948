"""The page of a day's plan."""

from functools import partial

from gridfall.io.cases.matpower.writer import save_case
from gridfall.options import DispatchOptions, RiskOptions
from gridfall.report.charts import studies as draw
from gridfall.report.page import Page, Section, section
from gridfall.report.words import ISLANDING_HEADING, as_sentences, assumptions
from gridfall.scenarios.day_ahead.result import DayPlan
from gridfall.scenarios.mitigation.advice.words import checks_in_words

_RISKIEST = 6  # hours, whose actions open the page
_RISKS = {"hour": "Hour", "risk_before_mw": "Risk, MW", "risk_after_mw": "After, MW"}
_ACTIONS = _RISKS | {"extra_cost": "Extra cost, $", "break_even_voll": "Breaks even, $/MWh"}
_ACTIONS |= {"action": "What to do"}
_HOURS = _RISKS | {"load_mw": "Load, MW", "units": "Units", "margin_mw": "Margin, MW"}
_HOURS |= {"cost_before": "Cost, $", "cost_after": "After, $", "secure": "N-1 secure"}
_HOURS |= ISLANDING_HEADING
_STEPS = {"hour": "Hour", "kind": "Kind", "action": "What to do"}
_SWITCHING = {"hour": "Hour", "outage": "After outage", "control": "Control", "element": "Element"}
_SWITCHING |= {"number": "Number", "before": "From", "after": "To", "unit": "Unit"}
_CHECKS = {"hour": "Hour", "setting": "With", "before_mw": "Risk, MW", "after_mw": "After, MW"}
_CHECKS |= {"cut": "Cut", "remark": "Verdict"}


def page(plan: DayPlan) -> Page:
    """Its riskiest hours first, with what to do in each; then every hour, and every unit."""
    options, simulator = plan.study.get(DispatchOptions), plan.study.simulators["simulator"]
    rests_on = assumptions(plan.grid, [simulator.name], plan.study.get(RiskOptions))
    rests_on["Commitment"] = (
        f"Units are chosen in the DC model for a margin of {100 * (options.margin or 0):g}% of "
        "demand, or as much as there is, within their ramps and minimum times. The first hour is "
        f"free. Each hour is then dispatched by {options.model}, within its share of the unused "
        "ramps."
    )
    if plan.commitment_gap is not None:
        rests_on["Commitment"] += f" The schedule has a MILP gap of {plan.commitment_gap:.2%}."
    rests_on["Tables"] = as_sentences(plan.day.warnings)
    subject = " · ".join(filter(None, [plan.grid.name, plan.day.name]))
    files = {f"hours/hour_{h:02}.m": partial(save_case, grid) for h, grid in plan.grids.items()}
    return Page(plan.finding, _sections(plan), subject, plan.notes, rests_on, files)


def _sections(plan: DayPlan) -> list[Section]:
    first = plan.riskiest.head(_RISKIEST)
    first = first.assign(extra_cost=first["cost_after"] - first["cost_before"])
    saved = "Each hour's dispatch, after any mitigation, is saved as a case in the folder hours."
    by_hour = partial(draw.by_hour, hours=plan.hours)
    starts = f"Starts and stops cost {plan.start_cost:,.0f} $ besides. Outputs are in schedule.csv."
    by_unit = partial(draw.by_unit, schedule=plan.schedule)
    # What an insecure hour saves, it may owe to a larger violation.
    shown = first.assign(
        extra_cost=first["extra_cost"].where(first["secure"] | (first["extra_cost"] >= 0))
    )
    shown["break_even_voll"] = shown["break_even_voll"].round()
    riskiest = section("actions", "The riskiest hours, and what to do in each", "", shown, _ACTIONS)
    riskiest.tables["actions"] = first
    return [
        riskiest,
        section("hours", "Hour by hour", saved, plan.hours, _HOURS, by_hour),
        *_advice(plan),
        section("schedule", "The units", starts, plan.schedule, figure=by_unit),
    ]


def _advice(plan: DayPlan) -> list[Section]:
    """Every action, any switching, and the checks of the hours that act."""
    sections = []
    if len(plan.actions):
        sections.append(section("hourly_actions", "Every action", "", plan.actions, _STEPS))
    if len(plan.switching):
        title = "Switching after outages"
        sections.append(section("switching", title, "", plan.switching, _SWITCHING))
    if len(plan.checks):
        text = (
            "Each hour's plan on what it was not fitted to. A cut holds if half of it is left. "
            "Sampled cuts have their 95% intervals."
        )
        checks = section("checks", "Do the cuts hold?", text, checks_in_words(plan.checks), _CHECKS)
        checks.tables["checks"] = plan.checks
        sections.append(checks)
    return sections
