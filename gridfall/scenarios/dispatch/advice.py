"""What to do next with a dispatch that is not what was asked for: the flags that help its case."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from gridfall.grid.contingency import INTACT, Contingency, parse_contingency
from gridfall.grid.fuels import available
from gridfall.grid.rows import row_of
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Violation, outages_of, total_excess
from gridfall.ranking import ranked
from gridfall.solvers.relaxation.shedding import least_shed_mw
from gridfall.solvers.solved import SolvedOpf
from gridfall.wording import figure, percent

_TAP_RANGE = 0.1  # a usual range of a tap changer
_MOST_TRIED = 20  # outages after which switching is tried
_MOST_UPGRADES = 5
_NO_COST = 0.005  # $/h: less is not printed
_LEAST_SHARE = 1e-4  # of the cost: nor is a smaller share
_USUAL_PRICE = 2000  # $/MWh, for a MW of overload
_LOWEST_BAND, _HIGHEST_BAND = 0.8, 1.2  # pu: no planner accepts voltages beyond these
_CLEARLY_LESS = 0.9  # the share of a load to shed, or of a price, that counts as less


def cost_of_security(solved: SolvedOpf) -> str:
    """Say what the dispatch costs over the plain OPF of the same units."""
    plain = solved.outcome.plain_cost
    if plain is None or not solved.options.is_secured:
        return ""
    return f"Security costs {_over(solved.cost, plain)} over the plain OPF's {plain:,.2f} $/h."


def for_insecure(solved: SolvedOpf, unsecurable: pd.DataFrame, outages: int) -> str:
    """Return the flags that would help an insecure dispatch, and what its security costs."""
    flags = [
        *_more_search(solved),
        *_switching(solved),
        *_moving_units(solved, unsecurable),
        *_more_units(solved, unsecurable),
        *_accepting(solved, unsecurable, outages),
        *_other_limits(solved, solved.outcome.violations),
    ]
    return " ".join(filter(None, [_listed(flags), cost_of_security(solved)]))


def for_infeasible(solved: SolvedOpf) -> str:
    """Return the flags that may give a grid a dispatch, by the limits that stand in its way."""
    options, grid, violations = solved.options, solved.problem, solved.outcome.violations
    kinds, flags = {violation.limit.kind for violation in violations}, _more_search(solved)
    if solved.outcome.ending == "failed":
        flags.append(
            "--ipopt or --solver tries another solver, and --model sc-dcopf a linear model"
        )
    if kinds & {"high voltage", "low voltage", "reactive power"}:
        if grid.buses.shunt_mvar.any() and not options.switched_shunts:
            flags.append("--switched-shunts lets shunts hold the voltages")
        if grid.branches.ratio.any() and not options.tap_range:
            flags.append(f"--tap-range {_TAP_RANGE} lets taps hold the voltages")
    if kinds and "minimum output" not in kinds and _has_units_to_start(solved):
        flags.append("--margin 0.1 may start idle units")
    if "minimum output" in kinds and options.margin is None:
        flags.append("--margin 0.2 commits only the units that are needed")
    if "capacity" in kinds and options.margin:
        flags.append("a smaller --margin needs less capacity")
    flags += _other_limits(solved, violations)
    if kinds - {"minimum output"}:
        flags.append("--demand under 1 studies a lighter load")
    return _listed(flags)


def _listed(flags: Sequence[str]) -> str:
    return f"What would help: {'; '.join(flags)}." if flags else ""


def _over(cost: float, plain: float) -> str:
    extra = cost - plain  # A search may end within its tolerance under the plain OPF.
    if extra < _NO_COST:
        return "nothing"
    if plain <= 0:
        return f"{extra:,.2f} $/h"
    share = percent(extra / plain) if extra > _LEAST_SHARE * plain else f"under {_LEAST_SHARE:.2%}"
    return f"{extra:,.2f} $/h ({share})"


def _some(count: int, among: int) -> str:
    if among == 1:
        return "it"
    return "all of them" if count == among else f"{count:,} of them"


def _more_search(solved: SolvedOpf) -> list[str]:
    if solved.outcome.ending == "iteration_limit":
        return ["a larger --max-iterations lets the search finish"]
    if solved.outcome.ending == "time_limit":
        return ["a larger --time-limit lets the search finish"]
    return []


def _switching(solved: SolvedOpf) -> list[str]:
    """The controls whose moves, as a power flow confirms, clear outages that were given up."""
    given_up, options = solved.outcome.given_up, solved.options
    if given_up is None or not options.formulation.has_voltage_controls:
        return []
    point, tried = given_up.point, list(given_up.obstacles)[:_MOST_TRIED]
    controls = {}
    if point.shunt_size_mvar.any() and not options.may_switch_shunts:
        controls["--switched-shunts"] = replace(options, switched_shunts=True)
    if point.branches.ratio.any() and not options.tap_range:
        controls[f"--tap-range {_TAP_RANGE}"] = replace(options, tap_range=_TAP_RANGE)
    diverged, flags = _with_no_power_flow(given_up.violations).intersection(tried), []
    for flag, changed in controls.items():
        check = AcCheck(point, {}, changed, may_switch=tried)
        left = check.violations(tried)
        cleared = set(tried).difference(outages_of(left))
        revived = diverged - _with_no_power_flow(left)
        if cleared:
            which = _some(len(cleared), len(given_up.obstacles))
            flags.append(f"{flag} secures {which}, by switching after the outage")
        elif revived:
            flags.append(f"{flag} gives outage {min(revived)} a power flow, by switching after it")
    return flags


def _with_no_power_flow(violations: Sequence[Violation]) -> set[Contingency]:
    return {v.limit.outage for v in violations if v.limit.kind == "no power flow"}


def _moving_units(solved: SolvedOpf, unsecurable: pd.DataFrame) -> list[str]:
    """Where no load need be shed, it is the units that stand wrong after the outage."""
    if solved.outcome.given_up is None or solved.options.corrective >= 1:
        return []
    overloading = {
        str(violation.limit.outage)
        for violation in solved.outcome.given_up.violations
        if violation.limit.kind in ("flow", "no power flow")
    }
    count = int((unsecurable["outage"].isin(overloading) & (unsecurable["shed_mw"] == 0)).sum())
    if not count:
        return []
    flag = "a larger --corrective" if solved.options.corrective else "--corrective 0.2"
    return [
        f"{flag} lets units move after an outage, which may secure {_some(count, len(unsecurable))}"
    ]


def _has_units_to_start(solved: SolvedOpf) -> bool:
    if solved.options.margin is not None or solved.is_users_model:
        return False
    running = solved.problem.generators.in_service
    return bool((available(solved.problem).generators.in_service & ~running).any())


def _more_units(solved: SolvedOpf, unsecurable: pd.DataFrame) -> list[str]:
    """Whether idle units would spare load after the outage that sheds most."""
    given_up = solved.outcome.given_up
    if given_up is None or not (unsecurable["shed_mw"].max() > 0 and _has_units_to_start(solved)):
        return []
    name, _, shed_mw, *_ = unsecurable.iloc[0]
    outage = parse_contingency(given_up.point, name)
    violations = [v for v in given_up.violations if v.limit.outage == outage]
    with_all_mw = least_shed_mw(available(given_up.point), outage, violations, solved.options)
    if with_all_mw is None or with_all_mw > _CLEARLY_LESS * shed_mw:
        return []
    return [f"--margin 0.2 may start idle units, which help after outage {name}"]


def _accepting(solved: SolvedOpf, unsecurable: pd.DataFrame, outages: int) -> list[str]:
    """The flags that accept what cannot be had, and pay less for it."""
    options, outcome = solved.options, solved.outcome
    given_up, plain, flags = outcome.given_up, outcome.plain_cost, []
    is_priced = options.violation_price is not None
    skipped = given_up.obstacles if given_up else {}
    if is_priced and any(v.limit.outage not in skipped for v in outcome.violations):
        flags.append("a higher --violation-price, or none, may secure more outages")
    if given_up is None or given_up.cost is None or plain is None or options.skip_unsecurable:
        return flags
    rest, extra = outages - len(unsecurable), _over(given_up.cost, plain)
    if rest:
        skip = "--skip-unsecurable with no --violation-price" if is_priced else "--skip-unsecurable"
        flags.append(f"{skip} secures the other {rest:,} for {extra} over the plain OPF")
    else:
        flags.append("--skip-unsecurable leaves every outage out, and gives the plain OPF")
    lessening = solved.cost - given_up.cost
    if not is_priced and lessening > max(_NO_COST, _LEAST_SHARE * abs(plain)):
        relief_pu = total_excess(given_up.violations) - total_excess(outcome.violations)
        price = _price_that_saves(lessening, relief_pu * given_up.point.base_mva)
        flags.append(
            f"--violation-price {price:g} caps the price of lessening the violations, "
            f"which now takes {lessening:,.2f} $/h"
        )
    return flags


def _price_that_saves(cost: float, relief_mw: float) -> float:
    """A round price under the mean that the relief costs. A higher one may change nothing."""
    if cost > _USUAL_PRICE * relief_mw:
        return _USUAL_PRICE
    under_mean = _CLEARLY_LESS * cost / relief_mw
    step = 10.0 ** math.floor(math.log10(under_mean))
    return step * math.floor(under_mean / step)


def _other_limits(solved: SolvedOpf, violations: Sequence[Violation]) -> list[str]:
    """The what-ifs in which the broken limits are others."""
    worst_first, flags = ranked(violations, key=lambda v: v.excess), []
    overloads = [v for v in worst_first if v.limit.kind == "flow"]
    rows = list(dict.fromkeys(row_of(v.limit.element) for v in overloads))
    if rows:
        named = ",".join(map(str, rows[:_MOST_UPGRADES]))
        which = "the most overloaded" if len(rows) > _MOST_UPGRADES else "what is overloaded"
        loading = max(v.value / v.bound for v in overloads)
        flags.append(f"--upgrade {named} studies higher ratings for {which}, up to {loading:.0%}")
    after_outages = [v for v in worst_first if v.limit.outage != INTACT]
    voltages = [v.value for v in after_outages if v.limit.kind.endswith("voltage")]
    if voltages and min(voltages) > _LOWEST_BAND and max(voltages) < _HIGHEST_BAND:
        low, high = solved.options.outage_voltage_pu
        band = min(low, min(voltages) - 0.005), max(high, max(voltages) + 0.005)
        wider = ",".join(figure(round(limit, 2)) for limit in band)
        flags.append(f"--outage-voltage {wider} would accept the voltages")
    return flags
