"""Solve the OPF of the units that are running, or find out why it has no solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.contingency import contingencies
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.grid.topology import energised
from gridfall.models.components.per_unit import per_unit
from gridfall.models.read_back import with_parameters
from gridfall.models.secure_opf import holds_its_outages, refuse_too_many_outages
from gridfall.options import DispatchOptions, RunOptions
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.benders.securing import secure, secure_at_once
from gridfall.solvers.commitment.routing import opf_options
from gridfall.solvers.diagnosis import Diagnosis, diagnose, supply_violations
from gridfall.solvers.own_model import check_own_model
from gridfall.solvers.solved import SolvedOpf


def solve_opf(
    grid: Grid,
    options: DispatchOptions,
    run: RunOptions,
    stop: StoppingRule,
    model: pyo.ConcreteModel | None = None,
    give_up: Callable[[SolvedOpf], bool] = lambda _: False,
    *,
    output_range_mw: tuple[Floats, Floats] | None = None,
    diagnosed: bool = True,
) -> SolvedOpf:
    """Solve `model`, or the one that the formulation builds if there is none.

    `give_up` is shown the solve after each round, and may end it. `output_range_mw` narrows the
    lowest and the highest output of each unit. Unless `diagnosed`, a failure is not looked into.
    """
    formulation, outages = options.formulation, contingencies(grid, options)
    is_extensive = options.is_secured and options.algorithm == "extensive"
    if model is not None:
        check_own_model(model, grid, options)
        grid = with_parameters(grid, model)
        if holds_its_outages(model):  # The loop's check finds any that it lacks.
            is_extensive = False
    if is_extensive:
        refuse_too_many_outages(grid, outages)
    unsolved = SolvedOpf(grid, options, Outcome(), is_users_model=model is not None)
    # A changed model may shed load, have other sources or ease a limit, so only its own solve can
    # show it infeasible. But it has no balance for an island with no unit, and would drop its load.
    is_own = model is not None or not formulation.is_stock
    shortages = supply_violations(grid, formulation)
    is_cut_off = any(not energised(grid)[shortage.limit.element] for shortage in shortages)
    if is_cut_off or (shortages and not is_own):
        return replace(unsolved, outcome=Outcome("infeasible", violations=shortages))
    if not grid.generators.in_service.any():
        raise InputError(f"{grid.name} has no generator in service")
    if model is None:
        model = formulation.build(grid)
        if is_own:
            check_own_model(model, grid, options)
    if output_range_mw is not None:
        _narrow_outputs(model, grid, *output_range_mw)
    master = formulation.master(model, grid, opf_options(grid, options), is_own)
    loop = formulation.loop(master, outages if options.is_secured else [])

    def solved(outcome: Outcome) -> SolvedOpf:
        return replace(unsolved, outcome=outcome, loop=None if outcome.grid is None else loop)

    def attempt() -> Outcome:
        if is_extensive:
            return secure_at_once(loop, stop, run)
        return secure(loop, stop, run, lambda so_far: give_up(solved(so_far)))

    outcome = attempt()
    if outcome.grid is not None or outcome.ending == "unbounded" or not diagnosed:
        return solved(outcome)
    diagnosis = Diagnosis(shortages) if shortages else diagnose(grid, formulation)
    if diagnosis.is_feasible or (is_own and outcome.ending != "infeasible"):
        if diagnosis.point is not None:
            _start_from(diagnosis.point, model, formulation.components)
        master.solver.patient = True
        outcome = attempt()
        if outcome.grid is not None:
            return solved(outcome)
    outcome = _explained(outcome, diagnosis, is_own, is_narrowed=output_range_mw is not None)
    return replace(unsolved, outcome=outcome, injection_slopes=diagnosis.injection_slopes)


def _narrow_outputs(model: pyo.ConcreteModel, grid: Grid, low_mw: Floats, high_mw: Floats) -> None:
    for g, p in model.p.items():
        wanted = np.array([low_mw[position_of(g)], high_mw[position_of(g)]]) / grid.base_mva
        p.bounds = np.clip(wanted, *p.bounds).tolist()


def _start_from(point: Grid, model: pyo.ConcreteModel, components: tuple[str, ...]) -> None:
    """Put the model's free variables at a grid's operating point."""
    data = per_unit(point)
    starts = {
        "p": {g: unit.p for g, unit in data.units.items()},
        "q": {g: unit.q for g, unit in data.units.items()},
        "angle": {i: bus.angle for i, bus in data.buses.items()},
        "voltage": {i: bus.voltage for i, bus in data.buses.items()},
    }
    for name in starts.keys() & components:
        for label, variable in model.component(name).items():
            if not variable.fixed:
                variable.set_value(starts[name][label], skip_validation=True)


def _explained(outcome: Outcome, diagnosis: Diagnosis, is_own: bool, is_narrowed: bool) -> Outcome:
    """Set what the solver said of a model with no solution against what the grid allows."""
    if diagnosis.is_feasible:
        if outcome.ending == "infeasible" and not (is_own or is_narrowed):
            outcome = replace(outcome, ending="failed")  # The diagnosis has shown otherwise.
        return replace(outcome, message=f"{outcome.message}; the grid's own limits can be met")
    if not diagnosis.violations or (is_own and outcome.ending != "infeasible"):
        return outcome
    if diagnosis.injection_slopes is None:  # A shortage says more than the solver's word does.
        outcome = replace(outcome, message="")
    return replace(
        outcome, ending="infeasible", grid=diagnosis.point, violations=diagnosis.violations
    )
