"""What can truly be said of the least cost, beside a dispatch's own."""

import math
from typing import NamedTuple

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.contingency import INTACT, Contingency
from gridfall.models.components.parameters import stock_component
from gridfall.models.relaxation.costs import is_conic
from gridfall.powerflow.security.limits import Limit, outages_of
from gridfall.ranking import ranked
from gridfall.solvers.benders.master import LEAST_DUAL
from gridfall.solvers.relaxation.bound import Binding, CostBound, cost_bound
from gridfall.solvers.solved import SolvedOpf


class LowerBound(NamedTuple):
    """A bound in $/h, and what it is a bound on; or None, and why there is none."""

    value: float | None = None
    gap: float | None = None  # as a share of the cost
    note: str = ""


def lower_bound(solved: SolvedOpf, is_feasible: bool, is_optimal: bool) -> LowerBound:
    """Bound the cost of a dispatch, if its options ask for that."""
    options, point = solved.options, solved.point
    if not options.bound:
        return LowerBound()
    if not is_feasible:
        return _none("no dispatch was found")
    if options.model == "proportional":
        return _none("a proportional dispatch does not seek the least cost")
    if solved.is_users_model or not options.formulation.is_stock:
        return _none("a model of your own may allow what the relaxation does not")
    scope = _scope(solved)
    if is_optimal and _is_exact(solved):
        return _found(solved.cost, solved.cost, f"A DC optimum is its own bound.{scope}")
    binding = _binding_outages(solved)
    try:
        bound = cost_bound(point, binding, options)
    except InputError as error:
        return _none(str(error))
    if math.isinf(bound.value):
        return _none("the relaxation was not solved")
    return _found(solved.cost, bound.value, _in_words(solved, bound, len(binding)) + scope)


def _found(cost: float, value: float, source: str) -> LowerBound:
    if not cost:
        return LowerBound(value, None, f"Lower bound: {value:z,.2f} $/h. {source}")
    gap = (cost - value) / abs(cost)
    return LowerBound(value, gap, f"Lower bound: {value:,.2f} $/h, a gap of {gap:.2%}. {source}")


def _none(reason: str) -> LowerBound:
    return LowerBound(note=f"There is no lower bound, as {reason}.")


def _is_exact(solved: SolvedOpf) -> bool:
    """Whether the problem was convex, with nothing but its cost to minimise and its own limits."""
    options, units, master = solved.options, solved.point.generators, solved.master
    if options.formulation.has_voltage_controls or master is None:
        return False
    if master.flow_limits or stock_component(master.model, "risk_weighted") is not None:
        return False  # It is a mitigation's.
    if options.corrective or solved.outcome.violations:  # Moves and violations have a price.
        return False
    if solved.point.participation is not None:  # A pickup by factors is not convex.
        return False
    return all(is_conic(units.cost[unit]) for unit in np.flatnonzero(units.in_service))


def _binding_outages(solved: SolvedOpf) -> Binding:
    """The outages whose limits have a price, and which the dispatch survives."""
    if solved.master is None or solved.options.violation_price is not None:
        return {}  # At a price, a dispatch need survive none.
    outcome = solved.outcome
    left_out = {INTACT, *outages_of(outcome.violations)}
    if outcome.given_up is not None:
        left_out.update(outcome.given_up.obstacles)
    duals = [*solved.master.network_duals().items(), *solved.master.security_duals().items()]
    binding: dict[Contingency, list[Limit]] = {}
    for limit, dual in ranked(duals, key=lambda item: item[1]):
        if limit.outage not in left_out and dual > LEAST_DUAL:
            binding.setdefault(limit.outage, []).append(limit)
    return binding


def _scope(solved: SolvedOpf) -> str:
    """The sentences that say which dispatches the bound holds for, each after a space."""
    options, outcome, words = solved.options, solved.outcome, ""
    if options.violation_price is None and (outcome.violations or outcome.given_up):
        words += " It holds for any dispatch that survives the outages that this one does."
    if solved.outcome.violations:
        words += " The gap includes what this one pays to lessen its violations."
    if options.margin is not None:
        words += " It is for the chosen units: others may cost less."
    return words


def _in_words(solved: SolvedOpf, bound: CostBound, binding: int) -> str:
    is_ac = solved.options.formulation.has_voltage_controls
    relaxation = "second-order cone relaxation" if is_ac else "convex DC model"
    words = f"It is from the {relaxation} of the intact grid"
    if bound.outages:
        count = f"{bound.outages} of the {binding}" if bound.outages < binding else f"the {binding}"
        words += " and the binding outage" if binding == 1 else f" and {count} binding outages"
        if bound.buses < len(solved.point.buses):
            words += f", with up to {bound.buses:,} buses around each"
    return f"{words}."
