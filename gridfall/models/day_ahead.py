"""Commitment over a day: a block for each hour, linked by ramps, minimum times and start costs."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import pyomo.environ as pyo

from gridfall.grid.schedule import UnitRules
from gridfall.models.commitment import add_monitored_flows, add_running_cost, add_switches
from gridfall.models.components.generators import add_active_outputs
from gridfall.models.components.per_unit import Expr, PerUnit

# What a MW of each shortfall costs, in MW of the dearest energy. With these an hour that cannot be
# served does not take the rest of the day with it.
_IMBALANCE, _EXCESS, _LOW_MARGIN = 1000.0, 20.0, 10.0


class Hour(NamedTuple):
    data: PerUnit
    island_of: Mapping[int, int]  # by unit
    demand: Mapping[int, float]  # by island, with its losses
    margin: float


def day_commitment(hours: Sequence[Hour], rules: UnitRules) -> pyo.ConcreteModel:
    """The first hour is free: nothing is known of the hours before it."""
    model, base = pyo.ConcreteModel("Day"), hours[0].data.base_mva
    model.hour = pyo.Block(range(len(hours)))
    dearest = max(add_hour(model.hour[t], hour) for t, hour in enumerate(hours))
    model.start = pyo.Var(pyo.Any, dense=False, bounds=(0, 1), initialize=0)
    model.stop = pyo.Var(pyo.Any, dense=False, bounds=(0, 1), initialize=0)
    model.switching, model.minimum_time = pyo.ConstraintList(), pyo.ConstraintList()
    model.ramp = pyo.ConstraintList()
    for g in range(1, len(rules.ramp_mw) + 1):
        # A planned outage parts a unit's day, and it may come back at any output.
        present = [g in hour.data.units for hour in hours]
        for may_run, run in groupby(range(len(hours)), present.__getitem__):
            if may_run:
                times = list(run)
                add_minimum_times(model, g, times, rules)
                add_ramps(model, g, times, hours, float(rules.ramp_mw[g - 1]) / base)
    model.cost = pyo.Expression(
        expr=base * sum(pyo.quicksum(block.unit_cost.values()) for block in model.hour.values())
        + sum(float(rules.start_cost[g - 1]) * x for (g, _), x in model.start.items())
        + sum(float(rules.stop_cost[g - 1]) * x for (g, _), x in model.stop.items())
    )
    model.price = pyo.Param(initialize=base * dearest, mutable=True)
    model.margin_price = pyo.Param(initialize=_LOW_MARGIN * base * dearest)
    return model


def add_hour(block: pyo.Block, hour: Hour) -> float:
    units = hour.data.units
    add_active_outputs(block, hour.data)
    add_switches(block, hour.data)
    add_monitored_flows(block)
    islands = sorted(set(hour.island_of.values()))
    block.imbalance = pyo.Var(islands, [1, -1], bounds=(0, None), initialize=0)

    def balance(b: pyo.Block, island: int) -> Expr:
        made = sum(b.p[g] for g in units if hour.island_of[g] == island)
        return made + b.imbalance[island, 1] - b.imbalance[island, -1] == hour.demand[island]

    block.p_balance = pyo.Constraint(islands, rule=balance)
    block.margin_short = pyo.Var(bounds=(0, None), initialize=0)
    spare = sum(
        unit.p_max * block.on[g] - block.p[g] for g, unit in units.items() if unit.p_max > 0
    )
    block.margin = pyo.Constraint(expr=spare + block.margin_short >= hour.margin)
    block.excess = pyo.Var(pyo.Any, dense=False, bounds=(0, None), initialize=0)  # of each cut
    block.cut = pyo.ConstraintList()
    return add_running_cost(block, hour.data)


def add_minimum_times(
    model: pyo.ConcreteModel, g: int, times: Sequence[int], rules: UnitRules
) -> None:
    """A unit that started within its minimum up time is on; one that stopped likewise is off."""
    up, down = (math.ceil(hours[g - 1]) for hours in (rules.min_up_h, rules.min_down_h))
    for t in times[1:]:
        on, before = model.hour[t].on[g], model.hour[t - 1].on[g]
        model.switching.add(on - before == model.start[g, t] - model.stop[g, t])
        since_up, since_down = (range(max(times[1], t - n + 1), t + 1) for n in (up, down))
        model.minimum_time.add(sum(model.start[g, s] for s in since_up or [t]) <= on)
        model.minimum_time.add(sum(model.stop[g, s] for s in since_down or [t]) <= 1 - on)


def add_ramps(
    model: pyo.ConcreteModel, g: int, times: Sequence[int], hours: Sequence[Hour], ramp: float
) -> None:
    """|p(t) - p(t-1)| <= ramp. A unit may start to, and stop from, its minimum if that is more."""
    for t in times[1:]:
        now, before, unit = model.hour[t], model.hour[t - 1], hours[t].data.units[g]
        if ramp < unit.p_max - min(unit.p_min, 0):
            step = max(ramp, unit.p_min)
            model.ramp.add(now.p[g] - before.p[g] <= ramp * before.on[g] + step * model.start[g, t])
            model.ramp.add(before.p[g] - now.p[g] <= ramp * now.on[g] + step * model.stop[g, t])


def minimise_day_cost(model: pyo.ConcreteModel) -> None:
    """Called again after cuts are added, since each brings a slack."""
    hours = model.hour.values()
    for name in ("insecurity", "objective"):
        model.del_component(name)
    model.insecurity = pyo.Expression(
        expr=sum(
            _IMBALANCE * pyo.quicksum(block.imbalance.values())
            + _EXCESS * pyo.quicksum(block.excess.values())
            for block in hours
        )
    )
    model.objective = pyo.Objective(
        expr=model.cost
        + model.margin_price * pyo.quicksum(block.margin_short for block in hours)
        + model.price * model.insecurity
    )
