"""Turn what an AC dispatch shows into losses and cuts for the next commitment.

The commitment sees neither losses nor reactive power. So it is given the measured losses, must
unload the branches that only AC flows overload, and must start units wherever voltage is not held.

How much support a limit needs is a guess. An ample cut makes the next commitment likely to be
secure, at whatever cost. A lean one rules out little that is secure, but may take many trials. It
also counts relief of the limits that bind, since one set point often has to serve a high voltage
after one outage and a low one after another.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gridfall.arrays import Complexes
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows
from gridfall.parallel import SERIAL
from gridfall.powerflow.security import limits
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Cut, Kind, Limit, Slope, Violation
from gridfall.solvers.benders.master import LEAST_DUAL
from gridfall.solvers.benders.subproblems import Subproblems
from gridfall.solvers.commitment.hour_network import Feedback, HourNetwork
from gridfall.solvers.solved import SolvedOpf

_MOST_LIMITS = 12  # of one dispatch. Cuts for its worst often mend the rest.
# DC flows only approximate AC ones, so a branch is unloaded by this many times its excess, and by
# this share of its rating besides.
_EXCESS_FACTOR, _RATING_SHARE = 1.2, 0.005
_LIKE_THE_WORST = 0.6  # Voltage violations under this share of the worst are often its side effect.
_DIVERGED_EXCESS = 1.0  # the relief that is asked for where an outage has no power flow
_LEAN_SHARE = 0.5  # of the ample support. Set points remove much of an excess at no cost.
_MOST_DEAR_LIMITS = 3  # of those that bind, which a unit may relieve in place of the broken one
_WORTH_STARTING = 0.1  # the share of an excess that a unit must be able to remove
_MOST_REACTIVE_PU = 10.0  # stands in for an unlimited reactive range

PeakExcess = Mapping[tuple[Kind, int], float]  # over a solve's rounds, by kind and element


def loss_share(point: Grid) -> float:
    """Return a dispatch's losses as a share of its demand."""
    generation = point.per_bus(point.generators.output_mw).sum()
    return float(generation / (point.dc_demand_mw.sum() or 1) - 1)


def feedback_from(
    solved: SolvedOpf, violations: Sequence[Violation], grid: Grid, peak_excess: PeakExcess
) -> Feedback:
    """Return the losses of a dispatch, and cuts against the worst of some of its violations.

    `grid` has every unit that may be committed in service.
    """
    point = solved.outcome.grid
    chosen = set(limits.worst_limits(violations, 1, 1)[:_MOST_LIMITS])
    worst = [violation for violation in violations if violation.limit in chosen]
    cuts = [] if point is None else _unloading_cuts(grid, point, worst)
    lean_cuts = []
    if solved.injection_slopes is not None:  # It is infeasible, and these would make it less so.
        excess = limits.total_excess(violations)
        lean_cuts = _support_cuts(grid, solved.problem, [solved.injection_slopes], excess)
        cuts += lean_cuts
    elif point is not None:
        subproblems = _subproblems(solved)
        needed = _support_needed(worst, peak_excess)
        slopes = {limit: subproblems.injection_slopes(limit) for limit in needed}
        for limit, excess in needed.items():
            cuts += _support_cuts(grid, point, [slopes[limit]], excess)
        if needed:
            rivals = [subproblems.injection_slopes(limit) for limit in _dearest_voltages(solved)]
            excess = _LEAN_SHARE * max(needed.values())
            lean_cuts = _support_cuts(
                grid, point, [*slopes.values(), *rivals], excess, is_lean=True
            )
    return Feedback(None if point is None else loss_share(point), cuts, lean_cuts)


def feedback_on_cost(solved: SolvedOpf, grid: Grid, peak_excess: PeakExcess) -> Feedback:
    """Return a lean cut against the voltage limits for which a secure dispatch pays most."""
    dearest, subproblems = _dearest_voltages(solved), _subproblems(solved)
    if not dearest:
        return Feedback(None, [])
    slopes = [subproblems.injection_slopes(limit) for limit in dearest]
    peak = max(peak_excess.get((limit.kind, limit.element), 0.0) for limit in dearest)
    return Feedback(
        None, [], _support_cuts(grid, solved.point, slopes, _LEAN_SHARE * peak, is_lean=True)
    )


def _dearest_voltages(solved: SolvedOpf) -> list[Limit]:
    """Return the voltage limits after outages that bind most."""
    duals = {} if solved.master is None else solved.master.security_duals()
    binding = [x for x, dual in duals.items() if dual > LEAST_DUAL and x.kind.endswith("voltage")]
    return sorted(binding, key=duals.__getitem__, reverse=True)[:_MOST_DEAR_LIMITS]


def _subproblems(solved: SolvedOpf) -> Subproblems:
    check = AcCheck(
        solved.point, solved.outcome.redispatch, solved.options, solved.outcome.may_switch
    )
    return Subproblems(check, solved.options)


def _unloading_cuts(grid: Grid, point: Grid, violations: Sequence[Violation]) -> list[Cut]:
    """Require each overloaded branch to carry less in DC than at `point`, by over its AC excess."""
    network = HourNetwork(grid, [], SERIAL)
    network.loss_share = loss_share(point)
    output_mw = point.generators.output_mw * point.generators.in_service
    check = network.check(grid.with_generators(output_mw=output_mw), {})
    return [
        cut._replace(excess=_EXCESS_FACTOR * overload.excess + _RATING_SHARE * overload.bound)
        for overload in violations
        if overload.limit.kind == "flow"
        for cut in check.cuts([overload.limit])
    ]


def _support_needed(violations: Sequence[Violation], peak_excess: PeakExcess) -> dict[Limit, float]:
    """Return the excess that new units should remove from each limit or diverged flow."""
    voltages = [v for v in violations if v.limit.kind.endswith("voltage")]
    least = _LIKE_THE_WORST * max((v.excess for v in voltages), default=0)
    # The dispatch has bought each excess down at any price. New units should spare it that.
    needed = {
        v.limit: max(v.excess, peak_excess.get((v.limit.kind, v.limit.element), 0.0))
        for v in voltages
        if v.excess >= least
    }
    # The DC model may unload a branch with the same units, by moves that AC does not allow.
    needed |= {v.limit: _EXCESS_FACTOR * v.excess for v in violations if v.limit.kind == "flow"}
    diverged = [v.limit for v in violations if v.limit.kind == "no power flow"]
    return needed | dict.fromkeys(diverged, _DIVERGED_EXCESS)


def _support_cuts(
    grid: Grid, point: Grid, slopes: Sequence[Complexes], excess: float, is_lean: bool = False
) -> list[Cut]:
    """Return the cut sum(relief * (on - on at `point`)) >= excess, if any idle unit can help.

    `slopes` are those of some limits' excess to P + jQ injected at each bus. A unit's relief is the
    most that its reactive range and half its capacity would remove from one of them.
    """
    units, base = point.generators, point.base_mva
    slope = np.array(slopes)[:, units.bus]
    most_mvar = _MOST_REACTIVE_PU * base
    least, most = np.clip([units.min_mvar, units.max_mvar], -most_mvar, most_mvar)
    by_reactive = np.maximum(-slope.imag * least, -slope.imag * most)
    by_active = (-slope.real * point.capacity_mw / 2).clip(0)
    relief = (by_reactive + by_active).max(axis=0) / base
    if not is_lean:  # so that no one unit makes up for several that stop
        relief = np.minimum(relief, excess)
    relief *= grid.generators.in_service & (relief > _WORTH_STARTING * excess)
    # No more than the idle units can give, so that the cut can always be met.
    needed = min(excess, float(relief[~units.in_service].sum()))
    if not needed > 0:
        return []
    by_switch = Slope.of("on", all_rows(units), -relief, units.in_service.astype(float))
    return [Cut(Limit(INTACT, "reactive power"), needed, (by_switch,))]
