"""The second-order cone relaxation of the AC optimal power flow."""

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridfall.grid.data import Grid
from gridfall.models.components import costs, generators, parameters
from gridfall.models.components.ac_network import add_ac_thermal_limits
from gridfall.models.components.per_unit import PerUnit, per_unit
from gridfall.models.relaxation import network as soc
from gridfall.models.relaxation.costs import with_convex_costs
from gridfall.options import DispatchOptions


def soc_opf(grid: Grid, options: DispatchOptions = DispatchOptions()) -> pyo.ConcreteModel:
    """Build the second-order cone relaxation of `ac_opf`, whose optimum is a lower bound on it.

    With w = |V|^2 at each bus and wr + j wi = V_from conj(V_to), the flows are linear::

        minimise    sum(cost_g(p_g))
        subject to  generation_i - outflow_i = demand_i          at each bus, for P and for Q
                    wr^2 + wi^2 <= w_from w_to                   for each two joined buses
                    p_k^2 + q_k^2 <= rating_k^2                  at both ends of each branch
                    the limits on p, q, w and the angle of wr + j wi

    Parameters
    ----------
    grid : Grid
        The grid. Its units that are in service run.
    options : DispatchOptions, optional
        `switched_shunts` and `tap_range` let shunts and taps move.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A convex program, with the mutable parameters of `ac_opf`. A cost that is concave, or past
        quadratic, enters as the segments of its convex envelope.

    Raises
    ------
    InputError
        If the grid has no costs, or a unit that needs such an envelope has no limit.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.soc_opf(gridfall.load_case("case5"))
    >>> gridfall.solve_model(model).status, round(model.cost(), -1)
    ('optimal', 15000.0)
    """
    model, data = pyo.ConcreteModel("SOC OPF"), with_convex_costs(per_unit(grid))
    with PauseGC():  # Collecting among so many new objects would double the time.
        add_relaxed_dispatch(model, data)
        soc.add_soc_power_flow(model, data, options)
        parameters.add_normal_ratings(model, data)
        add_ac_thermal_limits(model)
        soc.add_flow_variables(model)
        costs.add_costs(model, data, least_degree=2)
        costs.minimise_cost(model, data)
    return model


def add_relaxed_dispatch(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """The demand, and what a dispatch chooses: outputs and voltages, within their limits."""
    parameters.add_sets(model, data)
    parameters.add_active_demand(model, data)
    parameters.add_reactive_demand(model, data)
    generators.add_ac_outputs(model, data)
    soc.add_squared_voltages(model, data)
