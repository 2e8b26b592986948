"""Results as readable lines."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from gridfall.wording import figure

if TYPE_CHECKING:
    import pandas as pd

    from gridfall import Cascade, Dispatch, Mitigation, Risk

# How many rows are printed. The JSON and the report have them all.
_ROWS, _RISKIEST_BRANCHES, _FRONTIER_ROWS, _ACTIONS = 10, 5, 100, 20


def table(frame: "pd.DataFrame", rows: int = _ROWS) -> list[str]:
    """Return the first rows of a table, indented, and how many more it has."""
    if not len(frame):
        return []
    shown = frame.head(rows).to_string(index=False, float_format="{:.6g}".format, na_rep="")
    lines = [f"  {line}" for line in shown.split("\n")]
    if len(frame) > rows:
        lines.append(f"  and {len(frame) - rows:,} more")
    return lines


def dispatch(result: "Dispatch") -> list[str]:
    """Return a dispatch's status, cost, margin and violations."""
    grid = result.grid
    lines = [f"{grid.name}, {result.options.model}: {result.status}", *grid.changes]
    lines.append(result.message.removesuffix(result.advice).strip())
    if result.cost is not None:
        lines.append(f"Cost: {result.cost:,.2f} $/h")
    if result.bound_note:
        lines.append(result.bound_note)
    if result.margin_mw is not None:
        running = grid.generators.in_service.sum()
        lines.append(
            f"Load: {grid.load_mw:,.1f} MW; margin: {result.margin_mw:,.1f} MW on {running} units"
        )
    lines += commitment_gap(result.commitment_gap)
    if result.is_feasible and result.outside_criterion not in result.message:
        lines.append(result.outside_criterion)
    lines += table(result.violations)
    if len(result.switching) > 1:  # The message gives a single move.
        lines += ["Switching after outages:", *table(result.switching)]
    if len(result.unsecurable):
        lines += ["Outages given up:", *table(result.unsecurable)]
    return [*lines, result.advice] if result.advice else lines


def commitment_gap(gap: float | None) -> list[str]:
    """Return a line on a commitment's MILP gap, if there is one."""
    return [] if gap is None else [f"Commitment: MILP gap {gap:.2%}"]


def cascade(result: "Cascade") -> list[str]:
    """Return a heading, and then a cascade's trips in order and its loss by cause."""
    heading = (
        f"Outage {result.start}: {result.lost_mw:,.2f} MW lost "
        f"({result.direct_mw:,.2f} directly); "
        f"trips: {len(result.trips)}; islands: {len(result.islands)}"
    )
    events = [(time, "branch", n, cause) for time, n, cause in result.trips]
    events += [(time, "generator", n, cause) for time, n, cause in result.generator_trips]
    trips = ["  {:10.3f}  {} {} ({})".format(*event) for event in sorted(events)]
    return [heading, *trips, *_by_cause(result.lost_by_cause)]


def _by_cause(amounts: Mapping[str, float], heading: str = "by cause") -> list[str]:
    listed = ", ".join(f"{cause} {mw:.4g} MW" for cause, mw in amounts.items())
    return [f"  {heading}: {listed}"] if amounts else []


def risk(result: "Risk") -> list[str]:
    """Return what drives a risk and what it comes to; then its parts, and what was searched."""
    from gridfall.report import words

    lines = [
        result.finding,
        *result.remedies,
        *words.all_losses_in_words(result),
        *words.units_in_words(result),
        *words.single_outages_in_words(result),
        "",
        f"Risk: {result.risk_mw:.6g} MW, {words.interval_in_words(result)}",
    ]
    if result.cvar_mw is not None:
        lines.append(f"CVaR at {100 * (result.options.cvar or 0):g}%: {result.cvar_mw:.6g} MW")
    lines += [
        f"  direct {result.direct_mw:.4g} MW, cascading {result.cascading_mw:.4g} MW",
        *_by_cause(result.causes_in_words, "by root cause"),
        *_by_cause(result.by_cause),
        *_events_by_size(result),
        f"{result.contingencies:,} outage sets on the {result.simulator} simulator: "
        f"{result.with_trips:,} with trips, {result.blackouts:,} blackouts",
    ]
    for k, order in result.by_order.items():
        if order.upper == order.found and result.method != "sample":
            bounds = "all there are"
        else:
            upper = "an unknown number" if order.upper is None else f"{order.upper:,.0f}"
            bounds = f"of {order.lower:,.0f} to {upper}"
        lines.append(f"  minimal N-{k} sets: {order.found:,} found, {bounds}")
    lines += result.notes
    if result.risk_mw:
        lines += [
            "Branches that start the most risk:",
            *table(result.branches.head(_RISKIEST_BRANCHES)),
        ]
    return lines


def _events_by_size(result: "Risk") -> list[str]:
    if result.events_by_size is None or not result.events_per_year:
        return []
    sizes = result.events_by_size.query("events_per_year > 0")
    listed = [
        f"{100 * share:g}% {events:.3g}" if share else f"any {events:.3g}"
        for share, events in zip(sizes["share_of_load"], sizes["events_per_year"], strict=True)
    ]
    return [f"  blackouts a year, by least share of the load: {', '.join(listed)}"]


def mitigation(result: "Mitigation") -> list[str]:
    """Return the finding, what to do and whether it holds; then the dispatch and risk behind it."""
    from gridfall.scenarios.mitigation.advice.words import checks_in_words

    lines = [result.finding]
    if result.helped:
        lines += ["", f"What to do, by the {result.method}:", *_first(result.actions["action"])]
    if len(result.checks):
        checks = checks_in_words(result.checks)[
            ["setting", "before_mw", "after_mw", "cut", "remark"]
        ]
        lines += ["", "On what the plan was not fitted to:", *table(checks)]
    before, after = result.risk_before.risk_cost, result.risk_after.risk_cost
    if result.helped and before is not None and after is not None:
        lines.append(f"The cost of the risk goes from {figure(before)} to {figure(after)} $/h.")
    lines += result.notes
    if result.verification is not None:
        lines.append(result.verification.finding)
    lines += ["", *dispatch(result.before), "", *risk(result.risk_before), ""]
    counts = result.ranking["outcome"].value_counts()
    lines.append("RSI by branch: " + "; ".join(f"{n} {outcome}" for outcome, n in counts.items()))
    lines += table(result.lines, len(result.lines))
    if len(result.frontier):
        lines += ["Cost and risk:", *table(result.frontier, _FRONTIER_ROWS)]
    return lines


def _first(actions: "pd.Series[str]") -> list[str]:
    lines = [f"  {action}" for action in actions.head(_ACTIONS)]
    if len(actions) > _ACTIONS:
        lines.append(f"  and {len(actions) - _ACTIONS:,} more: --json and --out list them all")
    return lines
