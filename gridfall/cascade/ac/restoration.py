"""Give an island whose power flow has no solution one again, by the least shedding."""

from dataclasses import fields, replace

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.cascade.ac.ac_grid import AcState
from gridfall.cascade.result import COLLAPSE, UNSOLVED
from gridfall.grid.data import Grid
from gridfall.grid.edits import MOST_LOSSES
from gridfall.grid.rows import with_rows
from gridfall.models.components.per_unit import per_unit
from gridfall.models.shedding import least_shedding
from gridfall.solvers.backends.solver import Solver
from gridfall.solvers.point import ac_point

_VOLTAGE_PU = 0.4, 1.6  # so wide that only the power flow's equations bind
_LEAST_SHED = 1e-4  # A smaller share of a load is the solver's round-off.
_LIFT = 0.1  # of a voltage's sag: enough to start Newton's method above the nose
# Should Newton's method not confirm the model's point: multiples of its shedding to try, and then
# shares of all load.
_MORE = 1.0, 1.02, 1.1, 1.3, 2.0
_EVERYWHERE = 0.002, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95


def restore_flow(now: AcState, island: Flags) -> None:
    """Shed until Newton's method converges. Failing that, the island is lost, and marked so."""
    before, running = now.served, now.state.running & island[now.ac.unit_bus]
    shed, starts = _least_shedding(now, island)
    # Where the model sheds nothing, every multiple is the same attempt.
    shares = [(1 - more * shed).clip(0) for more in (_MORE if shed.any() else [1.0])]
    shares += [shares[-1] * (1 - more * island) for more in _EVERYWHERE]
    for attempt, share in enumerate(shares):
        made, load = now.state.output[running], now.load.real[island].sum()
        now.serve(np.minimum(now.served, before * share), COLLAPSE)
        if attempt > 0 and load > 0:  # The units follow any shedding beyond the model's.
            now.state.output[running] = made * now.load.real[island].sum() / load
        if any(now.solve(island & now.live, start) for start in starts):
            return
    now.black_out(island, UNSOLVED, UNSOLVED)


def _least_shedding(now: AcState, island: Flags) -> tuple[Floats, list[Complexes]]:
    """Solve models/shedding.py, and move the units and infeeds to its point, if it finds one.

    Returns the share that each bus should shed, and voltages for Newton's method to start from.
    """
    ac = now.ac
    shed, starts = np.zeros(len(island)), [now.voltage.copy()]
    grid = _as_grid(now, island)
    running = grid.generators.in_service
    fed = np.flatnonzero(island & (ac.infeed_mva(now.state) != 0))
    grid = _with_infeeds_as_units(grid, now, fed)
    present = dict(with_rows((grid.generators.output_mw / grid.base_mva).tolist()))
    model = least_shedding(per_unit(grid), present)
    solver = Solver(model)
    solver.patient = True
    if solver.solve().is_optimal:
        buses = ac.dc.place[grid.bus_positions(np.array(list(model.served), np.int64))]
        shed[buses] = [1 - share.value for share in model.served.values()]
        shed[shed < _LEAST_SHED] = 0
        point = ac_point(model, grid)
        output, infeed = np.split(point.generators.output_mw, [len(running)])
        now.state.output[running] = output[running]
        _curtail(now, fed, infeed)
        voltage = point.buses.phasor_pu[ac.dc.order]
        starts.append(voltage * (1 + _LIFT * (1 - np.abs(voltage)).clip(0)))
        now.losses = None  # The model's outputs already cover them.
    return shed, starts


def _with_infeeds_as_units(grid: Grid, now: AcState, buses: Ints) -> Grid:
    """Add a unit for the infeeds at each of these buses, which may fall to zero."""
    if not len(buses):
        return grid
    mva, holds = now.ac.infeed_mva(now.state)[buses], np.isin(buses, now.converter_buses())
    given = {
        "bus": now.ac.dc.order[buses],
        "in_service": np.ones(len(buses), bool),
        "output_mw": mva.real,
        "min_mw": mva.real.clip(max=0),
        "max_mw": mva.real.clip(min=0),
        "min_mvar": np.where(holds, -np.inf, mva.imag),
        "max_mvar": np.where(holds, np.inf, mva.imag),
    }
    grid = grid.with_generators(regulated_bus=None, reactive_share=None)
    columns = {}
    for field in fields(grid.generators):
        if isinstance(column := getattr(grid.generators, field.name), np.ndarray):
            more = given.get(field.name, np.zeros((len(buses), *column.shape[1:])))
            columns[field.name] = np.concatenate([column, more])
    return grid.with_generators(**columns, cost=(), fuel=(), name=(), source_reactance_pu=())


def _curtail(now: AcState, buses: Ints, mw: Floats) -> None:
    """Bring the infeeds at these buses down to so many MW."""
    infeeds, before = now.ac.infeeds, now.ac.infeed_mva(now.state).real[buses]
    kept = np.ones(len(now.served))
    kept[buses] = np.divide(mw, before, out=np.ones(len(mw)), where=before != 0).clip(0, 1)
    share = kept[infeeds.bus]
    share[infeeds.lines] = np.minimum(share[infeeds.lines], kept[infeeds.sending_bus])
    cut = share < 1 - _LEAST_SHED
    now.state.infeed[cut] *= share[cut]
    now.most_infeed[cut] = np.minimum(now.most_infeed, (1 + MOST_LOSSES) * now.state.infeed)[cut]


def _as_grid(now: AcState, island: Flags) -> Grid:
    """Return the island alone. A unit may rise by its ramp and fall to zero."""
    ac, state, place = now.ac, now.state, now.ac.dc.place
    grid, network = ac.grid, ac.dc.network
    running, regulates = state.running & island[ac.unit_bus], ac.regulates[ac.unit_bus]
    fixed = ac.load_ratio != 0  # in reactive power
    if (running & regulates).any():  # Otherwise every plant has to regulate.
        fixed |= ~regulates
    holds = now.at_buses(np.ones(len(running)), running & ~fixed) > 0
    holds[now.converter_buses()] = True
    mvar = ac.scheduled_mvar + ac.load_ratio * state.output
    highest = np.maximum(network.max_output, state.output)
    lowest = np.where(network.unlimited, network.min_output.clip(max=0), 0.0)
    no_lines = replace(grid.dc_lines, in_service=np.zeros(len(grid.dc_lines), bool))
    return (
        replace(grid, dc_lines=no_lines, embedded_mva=None)
        .with_branches(in_service=state.closed)
        .with_buses(
            load_mw=now.load.real[place],
            load_mvar=now.load.imag[place],
            voltage_pu=np.abs(now.voltage)[place],
            angle_deg=np.degrees(np.angle(now.voltage))[place],
            min_voltage_pu=np.full(len(place), _VOLTAGE_PU[0]),
            max_voltage_pu=np.where(holds, ac.equations.set_point, _VOLTAGE_PU[1])[place],
        )
        .with_generators(
            in_service=running,
            output_mw=state.output,
            min_mw=np.minimum(state.output, lowest),
            max_mw=np.minimum(highest, state.output + network.ramp),
            # A plant that cannot absorb enough rises above its set point, which only helps.
            min_mvar=np.where(fixed, mvar, -np.inf),
            max_mvar=np.where(fixed, mvar, ac.reactive_range[1]),
        )
    )
