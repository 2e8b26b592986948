"""The Benders subproblems at one point, and the cuts that their duals give.

With the controls held, an outage's subproblem has no freedom left: its power flow is its solution,
and its duals are one solve with the transposed Jacobian. That compiled form takes a thousandth of
Ipopt's time and gives a cut per limit. Where the power flow diverges, it is followed as far into
the outage as it goes. On request, Ipopt solves the Pyomo subproblem of each violated outage.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.grid.contingency import Contingency, Redispatch
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows
from gridfall.models.outage import outage_subproblem
from gridfall.options import DispatchOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.powerflow.ac import AcStates, Linearisation, Quantity, Sensitivity
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Cut, Kind, Limit, SingularOutage, Violation
from gridfall.powerflow.security.pickup import outputs_after
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.benders.slopes import Slopes
from gridfall.solvers.smoothing import solve_by_continuation

# A cut against a collapse aims at a grid that could lose this share more of the outage's power.
# Aimed at the nose itself, each round falls short of it.
_PAST_THE_NOSE = 0.1


class _Linearised(NamedTuple):
    """A limit's weighted excess, and its gradient."""

    limit: Limit
    excess: float
    watched: Quantity  # the limited flow or voltage, weighted
    sensitivity: Sensitivity
    gradients: Linearisation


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
                cuts += [self._cut(each) for each in self._linearise(outage, on_network)]
        task = partial(
            _solve_subproblem, check.grid, check.redispatch, self.options, check.may_switch
        )
        answers = spread(task, for_ipopt, self.run, "Subproblems")
        for (outage, _), answer in zip(for_ipopt, answers, strict=True):
            if answer:
                excess, sensitivity, by_unit = answer
                slopes = self._slopes.in_controls(outage, sensitivity, by_unit)
                cuts.append(Cut(Limit(outage, "any limit"), excess, slopes))
        return {cut.limit: cut for cut in cuts}

    def value_of(self, cut: Cut) -> float:
        """Return the excess that a cut made elsewhere predicts here."""
        return self._slopes.value_of(cut)

    def injection_slopes(self, limit: Limit) -> Complexes:
        """Return how a limit's excess changes with P + jQ injected at each bus."""
        for found in self._linearise(limit.outage, [limit]):
            return found.sensitivity.injection + 1j * found.sensitivity.reactive
        return np.zeros(len(self.check.grid.buses), complex)

    def remaining_slopes(self, limit: Limit) -> Floats:
        """Return the part of those to P that a cut's flows and voltages do not carry."""
        for found in self._linearise(limit.outage, [limit]):
            return self._slopes.remainder(limit.outage, found.watched, found.sensitivity).injection
        return np.zeros(len(self.check.grid.buses))

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self.check, self.options, self.own_buses)

    def _cut(self, found: _Linearised) -> Cut:
        limit, excess, watched, sensitivity, gradients = found
        slopes = self._slopes.in_intact_state(limit.outage, watched, sensitivity, gradients.mode)
        if limit.kind != "flow":
            return Cut(limit, excess, slopes)
        # To second order, a change T across the power's direction adds T^2 / 2|S| to |S|.
        turn = 1j / np.sqrt(2 * (self.check.rating[limit.element] + max(excess, 0.0)))
        across = watched._replace(
            from_power=turn * watched.from_power, to_power=turn * watched.to_power
        )
        bend = self._slopes.of_flows(limit.outage, across, gradients.of_quantity(across))
        return Cut(limit, excess, slopes, bend)

    def _linearise(self, outage: Contingency, limits: list[Limit]) -> Iterator[_Linearised]:
        network, states = self.check.network, self.check.states([outage])
        collapse = Limit(outage, "no power flow")
        if states.converged[0]:
            gradients = Linearisation(network, states)
            for limit in limits:
                if limit != collapse:
                    excess, watched = self._excess(limit, states, gradients)
                    sensitivity = gradients.of_quantity(watched)
                    yield _Linearised(limit, excess, watched, sensitivity, gradients)
            return
        if collapse in limits and (reached := network.part_way(outage, self.check.redispatch)):
            states, stand_in, share = reached
            gradients = Linearisation(network, states)
            sag = np.abs(states.voltage[0]) - np.abs(network.base.voltage[0])
            watched = Quantity.nothing(self.check.grid)
            watched.voltage[np.argmin(sag)] = 1
            slope = gradients.of_quantity(watched)
            # The stand-in is the power that the lost branches still carry there. The voltage that
            # sags most must gain what it owes to that power and more, scaled to an excess of 1.
            owed = slope.injection @ stand_in.real + slope.reactive @ stand_in.imag
            owed *= 1 + _PAST_THE_NOSE / share
            if owed > 0:
                watched = watched._replace(voltage=-watched.voltage / owed)
                sensitivity = gradients.of_quantity(watched)
                yield _Linearised(collapse, 1.0, watched, sensitivity, gradients)

    def _excess(
        self, limit: Limit, states: AcStates, gradients: Linearisation
    ) -> tuple[float, Quantity]:
        """A limit's weighted excess and what it limits. For a whole outage: its tightest one's."""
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
        weight, watched = Limit(outage, kind).weight, Quantity.nothing(self.check.grid)
        if kind == "flow":  # |P + jQ| changes as its part along the present direction does.
            end = int(abs(ends[1][element]) > abs(ends[0][element]))
            on_power = watched.to_power if end else watched.from_power
            on_power[element] = weight * np.exp(1j * np.angle(ends[end][element]))
        else:
            watched.voltage[element] = -weight if kind == "low voltage" else weight
        return float(weight * excesses[kind][element]), watched


def _is_on_network(violation: Violation) -> bool:
    """Whether an outage's subproblem can measure it."""
    return violation.limit.kind != "output" and not isinstance(violation, SingularOutage)


def _solve_subproblem(
    point: Grid,
    redispatch: Redispatch,
    options: DispatchOptions,
    may_switch: Collection[Contingency],
    job: tuple[Contingency, bool],
) -> tuple[float, Sensitivity, Floats] | None:
    """An outage's least excess, its gradient, and that to each unit's output, by Ipopt."""
    outage, has_power_flow = job
    point = point.with_generators(output_mw=outputs_after(point, outage, redispatch.get(outage)))
    # Where a power flow exists, a mismatch must not undercut the limits. Where none does, a low
    # price finds the injections that would keep the limits too, not only avert collapse.
    mismatch_price = 300.0 if has_power_flow else 1.0
    model = outage_subproblem(point, outage, options, mismatch_price, outage in may_switch)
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
