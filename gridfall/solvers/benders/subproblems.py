"""The Benders subproblems at one point, and the cuts that their duals give.

With the controls held, an outage's subproblem has no freedom left: its power flow is its solution,
and its duals are one solve with the transposed Jacobian. That compiled form takes a thousandth of
Ipopt's time and gives a cut per limit. Where the power flow diverges, it is followed as far into
the outage as it goes. On request, Ipopt solves the Pyomo subproblem of each violated outage.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.grid.capability import keeps_power_factor, load_ratio, reactive_range
from gridfall.grid.contingency import Contingency, Redispatch
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows, position_of
from gridfall.grid.topology import has_running_unit
from gridfall.models.outage import outage_subproblem
from gridfall.options import DispatchOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.powerflow.ac import AcStates, Linearisation, Sensitivity
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Cut, Kind, Limit, SingularOutage, Slope, Violation
from gridfall.powerflow.security.pickup import outputs_after
from gridfall.powerflow.sparse.newton import AT_MAX, AT_MIN
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.smoothing import solve_by_continuation

# Smaller slopes are left out: dense cuts slow the master several times over.
_LEAST_SLOPE = {"voltage": 2e-2, "tap": 2e-2, "p": 2e-3, "q": 2e-3, "shunt": 2e-3}
_LARGE_GRID = 2000  # buses. Below it those thresholds fall, since dense cuts cost little there.
_AT_A_LIMIT = 0.1  # A plant within this share of its reactive range of a limit counts as at it.


@dataclass
class Subproblems:
    """Makes and evaluates cuts at the point of a check."""

    check: AcCheck
    options: DispatchOptions
    run: RunOptions = SERIAL
    own_buses: Ints | None = None  # by number: those whose demand a user's model chooses

    def aggregated(self, violations: list[Violation]) -> list[Violation]:
        """Return the violations as the cuts see them: one for each outage, if Ipopt makes those."""
        if self.options.subproblems == "compiled":
            return violations
        totals: defaultdict[Contingency, float] = defaultdict(float)
        for violation in filter(_is_on_network, violations):
            totals[violation.limit.outage] += violation.excess
        whole = [Violation(Limit(outage, "any limit"), x, 0.0) for outage, x in totals.items()]
        return whole + [violation for violation in violations if not _is_on_network(violation)]

    def of_first_stage(self, limits: Iterable[Limit]) -> list[Limit]:
        """Return those of a master's limits that the outage factors may have found, aggregated."""
        found = [Violation(limit, 0, 0) for limit in limits if limit.kind in ("flow", "output")]
        return [violation.limit for violation in self.aggregated(found)]

    def cuts(self, limits: Iterable[Limit]) -> dict[Limit, Cut]:
        """Linearise each limit here. Those of an outage with no power flow are left out."""
        check = self.check
        by_outage: defaultdict[Contingency, list[Limit]] = defaultdict(list)
        for limit in dict.fromkeys(limits):
            by_outage[limit.outage].append(limit)
        cuts, for_ipopt = [], []
        for outage, members in by_outage.items():
            cuts += [check.output_cut(limit) for limit in members if limit.kind == "output"]
            on_network = [limit for limit in members if limit.kind != "output"]
            is_aggregated = on_network[:1] == [Limit(outage, "any limit")]
            if is_aggregated and any(map(_is_on_network, check.violations([outage]))):
                for_ipopt.append((outage, bool(check.states([outage]).converged[0])))
            else:
                cuts += [self._cut(*each) for each in self._linearise(outage, on_network)]
        task = partial(_solve_subproblem, check.grid, check.redispatch, self.options)
        answers = spread(task, for_ipopt, self.run, "Subproblems")
        for (outage, _), answer in zip(for_ipopt, answers, strict=True):
            if answer:
                excess, sensitivity, by_unit = answer
                slopes = self._slopes(outage, sensitivity, by_unit)
                cuts.append(Cut(Limit(outage, "any limit"), excess, slopes))
        return {cut.limit: cut for cut in cuts}

    def value_of(self, cut: Cut) -> float:
        """Return the excess that a cut made elsewhere predicts here."""
        grid = self.check.grid
        units, base = grid.generators, grid.base_mva
        demand = grid.demand_mva / base
        by_bus = {
            "voltage": grid.buses.voltage_pu,
            "shunt": grid.buses.shunt_mvar / base,
            "served_p_by_bus": demand.real,
            "served_q_by_bus": demand.imag,
        }
        by_row = {
            "p": units.output_mw / base,
            "q": units.output_mvar / base,
            "redispatch": self.check.moves_mw(cut.limit.outage) / base,
            "tap": grid.branches.tap,
        }
        excess = cut.excess
        for name, labels, gradient, made_at in cut.slopes:
            if name in by_bus:
                here = by_bus[name][grid.bus_positions(labels)]
            else:
                here = by_row[name][position_of(labels)]
            excess += float(gradient @ (here - made_at))
        return excess

    def injection_slopes(self, limit: Limit) -> Complexes:
        """Return how a limit's excess changes with P + jQ injected at each bus."""
        for _, _, sensitivity, _ in self._linearise(limit.outage, [limit]):
            return sensitivity.injection + 1j * sensitivity.reactive
        return np.zeros(len(self.check.grid.buses), complex)

    def _cut(self, limit: Limit, excess: float, sensitivity: Sensitivity, mode: Ints) -> Cut:
        units = self.check.grid.generators
        # A unit's Q follows its P if it is a load, or is on its PQ curve after the outage.
        limits = reactive_range(units, units.output_mw + self.check.moves_mw(limit.outage))
        at_limit = [mode[units.bus] == AT_MAX, mode[units.bus] == AT_MIN]
        q_per_p = np.select(at_limit, [limits.max_slope, limits.min_slope], load_ratio(units))
        by_unit = sensitivity.injection[units.bus] + q_per_p * sensitivity.reactive[units.bus]
        slopes = self._slopes(limit.outage, sensitivity, by_unit)
        return Cut(limit, excess, (*slopes, self._off_limit_slope(mode, sensitivity)))

    def _linearise(
        self, outage: Contingency, limits: list[Limit]
    ) -> Iterator[tuple[Limit, float, Sensitivity, Ints]]:
        """Each limit's excess and its gradient, and the modes of the buses that they hold under."""
        network, states = self.check.network, self.check.states([outage])
        collapse = Limit(outage, "no power flow")
        if states.converged[0]:
            gradients = Linearisation(network, states)
            for limit in limits:
                if limit != collapse:
                    yield limit, *self._excess(limit, states, gradients), gradients.mode
            return
        if collapse in limits and (reached := network.part_way(outage, self.check.redispatch)):
            states, stand_in = reached
            gradients = Linearisation(network, states)
            sag = np.abs(states.voltage[0]) - np.abs(network.base.voltage[0])
            slope = gradients.of_voltage(int(np.argmin(sag)))
            # The stand-in is the power that the lost branches still carry there. The voltage that
            # sags most must gain what it owes to that power, which is scaled to an excess of 1.
            owed = slope.injection @ stand_in.real + slope.reactive @ stand_in.imag
            if owed > 0:
                yield collapse, 1.0, Sensitivity(*(-x / owed for x in slope)), gradients.mode

    def _excess(
        self, limit: Limit, states: AcStates, gradients: Linearisation
    ) -> tuple[float, Sensitivity]:
        """A limit's weighted excess and its gradient. For a whole outage: its tightest limit's."""
        ends, voltage = (states.from_power[0], states.to_power[0]), np.abs(states.voltage[0])
        excesses: dict[Kind, Floats] = {
            "flow": np.maximum(*np.abs(ends)) - self.check.rating,
            "high voltage": voltage - self.check.high,
            "low voltage": self.check.low - voltage,
        }
        outage, kind, element = limit
        if kind == "any limit":
            excesses["high voltage"][gradients.holding] = -np.inf
            worst = (Limit(outage, k, int(np.argmax(e))) for k, e in excesses.items())
            _, kind, element = max(worst, key=lambda x: x.weight * excesses[x.kind][x.element])
        weight = Limit(outage, kind).weight
        if kind == "flow":
            end = int(abs(ends[1][element]) > abs(ends[0][element]))
            sensitivity = gradients.of_flow(element, end, np.exp(1j * np.angle(ends[end][element])))
        else:
            sensitivity = gradients.of_voltage(element)
        scale = -weight if kind == "low voltage" else weight
        scaled = Sensitivity(*(scale * part for part in sensitivity))
        return float(weight * excesses[kind][element]), scaled

    def _slopes(
        self, outage: Contingency, sensitivity: Sensitivity, by_unit: Floats
    ) -> tuple[Slope, ...]:
        """`by_unit` is the gradient to each unit's active output after the outage."""
        grid, buses, own = self.check.grid, self.check.grid.buses, self.own_buses
        by_set_point = sensitivity.set_point * has_running_unit(grid)
        controls = {"voltage": (buses.number, by_set_point, buses.voltage_pu)}
        if self.options.switched_shunts:
            controls["shunt"] = buses.number, sensitivity.shunt, buses.shunt_mvar / grid.base_mva
        if self.options.tap_range:
            controls["tap"] = all_rows(grid.branches), sensitivity.tap, grid.branches.tap
        slopes = list(self.check.output_slopes(outage, by_unit, self._least_slope("p")))
        slopes += [Slope.of(name, *x, self._least_slope(name)) for name, x in controls.items()]
        if own is not None and len(own):
            at = grid.bus_positions(own)
            demand = grid.demand_mva[at] / grid.base_mva
            slopes.append(Slope.of("served_p_by_bus", own, -sensitivity.injection[at], demand.real))
            slopes.append(Slope.of("served_q_by_bus", own, -sensitivity.reactive[at], demand.imag))
        return tuple(slopes)

    def _least_slope(self, component: str) -> float:
        return _LEAST_SLOPE[component] * min(1.0, len(self.check.grid.buses) / _LARGE_GRID) ** 2

    def _off_limit_slope(self, mode: Ints, sensitivity: Sensitivity) -> Slope:
        """The kink of a plant that is at one reactive limit both before and after the outage.

        As its output before the outage leaves the limit, its output after soon follows. The cut
        takes that side of the kink wherever it is the worse one.
        """
        grid, units = self.check.grid, self.check.grid.generators
        limits = reactive_range(units, units.output_mw)
        q, low, high = map(grid.per_bus, (units.output_mvar, limits.min_mvar, limits.max_mvar))
        gradient = sensitivity.reactive
        near = _AT_A_LIMIT * np.minimum(high - low, 10 * grid.base_mva)  # It may be unlimited.
        rises = (mode == AT_MIN) & (gradient > 0) & (q - low <= near)
        falls = (mode == AT_MAX) & (gradient < 0) & (high - q <= near)
        by_unit = (gradient * (rises | falls))[units.bus] * units.in_service
        by_unit[keeps_power_factor(units)] = 0
        output = units.output_mvar / grid.base_mva
        return Slope.of("q", all_rows(units), by_unit, output, self._least_slope("q"))


def _is_on_network(violation: Violation) -> bool:
    """Whether an outage's subproblem can measure it."""
    return violation.limit.kind != "output" and not isinstance(violation, SingularOutage)


def _solve_subproblem(
    point: Grid, redispatch: Redispatch, options: DispatchOptions, job: tuple[Contingency, bool]
) -> tuple[float, Sensitivity, Floats] | None:
    """An outage's least excess, its gradient, and that to each unit's output, by Ipopt."""
    outage, has_power_flow = job
    point = point.with_generators(output_mw=outputs_after(point, outage, redispatch.get(outage)))
    # Where a power flow exists, a mismatch must not undercut the limits. Where none does, a low
    # price finds the injections that would keep the limits too, not only avert collapse.
    model = outage_subproblem(point, outage, options, 300.0 if has_power_flow else 1.0)
    solution = solve_by_continuation(model, Solver(model, options))
    if not solution.is_optimal:
        return None

    def duals(rows: pyo.Constraint, keys: Iterable[object]) -> Floats:
        return np.array([solution.duals.get(rows[k], 0.0) if k in rows else 0.0 for k in keys])

    def to_control(name: str, labels: Ints) -> Floats:
        return duals(model.held, [(name, label) for label in labels.tolist()])

    buses, tap = point.buses.number, to_control("tap", all_rows(point.branches))
    set_point, shunt = to_control("voltage", buses), to_control("shunt", buses)
    reactive = -duals(model.after.q_balance, buses.tolist())
    # The subproblem holds each unit's output, so the gradient to active power is by unit.
    gradient = Sensitivity(np.zeros(len(buses)), set_point, reactive, shunt, tap)
    return float(pyo.value(model.objective)), gradient, to_control("p", all_rows(point.generators))
