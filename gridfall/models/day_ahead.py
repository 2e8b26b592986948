"""Commitment over a day: a block for each hour, linked by ramps, minimum times and start costs."""

import math
from collections.abc import Sequence
from itertools import groupby

import pyomo.environ as pyo

from gridfall.grid.rows import all_rows, position_of
from gridfall.grid.schedule import UnitRules
from gridfall.models.commitment import Hour, add_monitored_flows
from gridfall.models.components import costs, generators
from gridfall.models.components.parameters import add_sets
from gridfall.models.components.per_unit import Expr

# What a MW of each shortfall costs, in MW of the dearest energy. With these an hour that cannot be
# served does not take the rest of the day with it.
_IMBALANCE, _EXCESS, _LOW_MARGIN = 1000.0, 20.0, 10.0


def day_commitment(hours: Sequence[Hour], rules: UnitRules) -> pyo.ConcreteModel:
    """The day's MILP, for `sum_excess` to complete. Nothing is known of the hours before it."""
    model, base = pyo.ConcreteModel("Day"), hours[0].data.base_mva
    model.hour = pyo.Block(range(len(hours)), doc="Each hour's commitment")
    dearest = max(add_hour(model.hour[t], hour) for t, hour in enumerate(hours))
    model.start = pyo.Var(pyo.Any, dense=False, bounds=(0, 1), initialize=0, doc="By unit and hour")
    model.stop = pyo.Var(pyo.Any, dense=False, bounds=(0, 1), initialize=0, doc="By unit and hour")
    model.switching = pyo.ConstraintList(doc="on(t) - on(t-1) = start - stop")
    model.minimum_time = pyo.ConstraintList(doc="Least hours up and down")
    model.ramp = pyo.ConstraintList(doc="Most change in output from one hour to the next")
    for g in all_rows(rules.ramp_mw).tolist():
        # A planned outage parts a unit's day, and it may come back at any output.
        present = [g in hour.data.units for hour in hours]
        for may_run, run in groupby(range(len(hours)), present.__getitem__):
            if may_run:
                times = list(run)
                add_minimum_times(model, g, times, rules)
                add_ramps(model, g, times, hours, float(rules.ramp_mw[position_of(g)]) / base)
    running = sum(block.cost for block in model.hour.values())
    starts = sum(float(rules.start_cost[position_of(g)]) * x for (g, _), x in model.start.items())
    stops = sum(float(rules.stop_cost[position_of(g)]) * x for (g, _), x in model.stop.items())
    model.cost = pyo.Expression(expr=running + starts + stops, doc="The day's cost, $")
    model.price = pyo.Param(initialize=base * dearest, mutable=True, doc="Of excess, $/pu")
    model.excess = pyo.Expression(expr=0, doc="Weighted imbalance and slack of the cuts, pu")
    low_margin = _LOW_MARGIN * base * dearest * sum(b.margin_short for b in model.hour.values())
    penalised = model.cost + low_margin + model.price * model.excess
    model.objective = pyo.Objective(expr=penalised, doc="Cost and penalties")
    return model


def add_hour(block: pyo.Block, hour: Hour) -> float:
    """Add one hour's units, balance and margin. Return its dearest $/MWh."""
    add_sets(block, hour.data)
    generators.add_active_outputs(block, hour.data)
    generators.add_switches(block, hour.data)
    add_monitored_flows(block)
    islands = sorted(set(hour.island_of.values()))
    block.unserved = pyo.Var(islands, bounds=(0, None), initialize=0, doc="Demand not met, pu")
    block.spilled = pyo.Var(islands, bounds=(0, None), initialize=0, doc="Output not used, pu")

    @block.Constraint(islands, doc="An island's units meet its demand")
    def p_balance(b: pyo.Block, island: int) -> Expr:
        generation = sum(b.p[g] for g in b.generators if hour.island_of[g] == island)
        return generation + b.unserved[island] - b.spilled[island] == hour.demand[island]

    block.margin_short = pyo.Var(bounds=(0, None), initialize=0, doc="Margin not met, pu")
    spare = generators.spare_capacity(block, hour.data)
    block.margin = pyo.Constraint(expr=spare + block.margin_short >= hour.margin, doc="Reserve")
    block.excess = pyo.Var(pyo.Any, dense=False, bounds=(0, None), initialize=0, doc="Of each cut")
    block.cut = pyo.ConstraintList(doc="A limit of the network, linearised")
    lines = costs.cost_lines(hour.data)
    costs.add_running_cost(block, hour.data.base_mva, lines)
    return costs.dearest_energy(lines)


def add_minimum_times(model: pyo.Block, g: int, times: Sequence[int], rules: UnitRules) -> None:
    """sum(starts in the last `up` hours) <= on, and sum(stops in the last `down`) <= 1 - on."""
    up = max(1, math.ceil(rules.min_up_h[position_of(g)]))
    down = max(1, math.ceil(rules.min_down_h[position_of(g)]))
    for t in times[1:]:
        on, before = model.hour[t].on[g], model.hour[t - 1].on[g]
        model.switching.add(on - before == model.start[g, t] - model.stop[g, t])
        so_far = range(times[1], t + 1)
        model.minimum_time.add(sum(model.start[g, s] for s in so_far[-up:]) <= on)
        model.minimum_time.add(sum(model.stop[g, s] for s in so_far[-down:]) <= 1 - on)


def add_ramps(
    model: pyo.Block, g: int, times: Sequence[int], hours: Sequence[Hour], ramp: float
) -> None:
    """|p(t) - p(t-1)| <= ramp. A unit may start to, and stop from, its minimum if that is more."""
    for t in times[1:]:
        now, before, unit = model.hour[t], model.hour[t - 1], hours[t].data.units[g]
        if ramp < unit.p_max - min(unit.p_min, 0):
            step = max(ramp, unit.p_min)
            model.ramp.add(now.p[g] - before.p[g] <= ramp * before.on[g] + step * model.start[g, t])
            model.ramp.add(before.p[g] - now.p[g] <= ramp * now.on[g] + step * model.stop[g, t])


def sum_excess(model: pyo.ConcreteModel) -> None:
    """Write the day's `excess` afresh, as each new cut brings a slack."""
    excess = 0
    for hour in model.hour.values():
        imbalance = sum(hour.unserved[island] + hour.spilled[island] for island in hour.unserved)
        excess += _IMBALANCE * imbalance + _EXCESS * pyo.quicksum(hour.excess.values())
    model.excess = excess
