"""Sharpen a proof by taking cases on the plants near a sagging voltage.

A relaxation lets a plant rise above its Vmax while it makes reactive power, which props up the
voltages around it. No power flow does that. After an outage a plant either is at or under its set
point, or makes the least that it can. If no case leaves a point, no dispatch survives the outage.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csgraph

from gridfall.grid.capability import has_curve, keeps_power_factor
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.grid.topology import adjacency
from gridfall.powerflow.security.limits import TOLERANCE, Limit
from gridfall.solvers.relaxation.conic import conic_bound

_MOST_PLANTS = 4  # A proof then takes up to 30 solves, and a failed one usually 4.


class Plant(NamedTuple):
    """The regulating units of one bus, in per unit."""

    bus: int  # by number
    units: list[int]  # by row
    most_voltage: float  # of its set point
    q_at_limit: float  # the most that it makes while it is above that


def nearest_plants(
    grid: Grid, outage: Contingency, limits: Sequence[Limit], may_commit: bool
) -> list[Plant]:
    """The few plants nearest to the first low voltage among some limits; none without one."""
    sagging = [limit.element for limit in limits if limit.kind == "low voltage"]
    if not sagging:
        return []
    left, units = outage.applied_to(grid), grid.generators
    may_run = np.ones(len(units), bool) if may_commit else units.in_service.copy()
    may_run[list(outage.generators)] = False
    regulating = may_run & ~keeps_power_factor(units)
    # A unit that is off makes nothing, which may be more than its Qmin.
    at_limit_mvar = np.maximum(units.min_mvar, 0) if may_commit else units.min_mvar
    steps = csgraph.shortest_path(adjacency(left), unweighted=True, indices=sagging[0])
    plants: list[Plant] = []
    for bus in np.argsort(steps, kind="stable")[: np.isfinite(steps).sum()].tolist():
        if len(plants) == _MOST_PLANTS:
            break
        here = np.flatnonzero(regulating & (units.bus == bus))
        q = float(at_limit_mvar[here].sum()) / grid.base_mva
        # On a PQ curve the least output moves with P.
        if len(here) and np.isfinite(q) and not has_curve(units)[here].any():
            number, most = int(grid.buses.number[bus]), float(grid.buses.max_voltage_pu[bus])
            plants.append(Plant(number, row_of(here).tolist(), most, q))
    return plants


def exceeds_in_every_mode(model: pyo.ConcreteModel, plants: Sequence[Plant], least: float) -> bool:
    """Whether a `least_mismatch` has an optimum above `least`, whatever these plants do."""
    after = model.after
    plants = [plant for plant in plants if plant.bus in after.w]
    if not plants:
        return False
    (bus, units, most_voltage, q_at_limit), others = plants[0], plants[1:]
    made = pyo.quicksum(after.q[g] for g in units if g in after.q)
    if bus in after.cover_q:  # A reference bus holds its set point, so has the first mode only.
        made += after.cover_q[bus]
    modes = after.w[bus] <= (most_voltage + TOLERANCE) ** 2, made <= q_at_limit + TOLERANCE
    for mode in modes:
        name = f"mode_at_{bus}"
        after.add_component(name, pyo.Constraint(expr=mode))
        is_ruled_out = conic_bound(model).value > least or exceeds_in_every_mode(
            model, others, least
        )
        after.del_component(name)
        if not is_ruled_out:
            return False
    return True
