"""Optimal power flow: Dai et al., eq. 1-3."""

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridfall.grid.data import Grid
from gridfall.models.components import ac_network as ac
from gridfall.models.components import costs, generators, parameters
from gridfall.models.components import dc_network as dc
from gridfall.models.components.per_unit import per_unit
from gridfall.options import DispatchOptions
from gridfall.powerflow.dc import require_regular
from gridfall.powerflow.starts import with_usable_angles


def dc_opf(grid: Grid) -> pyo.ConcreteModel:
    """Build the least-cost dispatch under the DC power flow equations.

    ::

        minimise    sum(cost_g(p_g))
        subject to  generation_i - outflow_i = demand_i          at each bus
                    flow_k = b_k (angle_from - angle_to - shift_k)
                    -rating_k <= flow_k <= rating_k
                    Pmin_g <= p_g <= Pmax_g, and the limits on angles

    Parameters
    ----------
    grid : Grid
        The grid. Its units that are in service run.

    Returns
    -------
    pyomo.environ.ConcreteModel
        An LP, or a QP if the costs are quadratic. Its mutable parameters are `p_demand`,
        `normal_rating`, `cost_coefficient`, `segment_slope` and `segment_intercept`.

    Raises
    ------
    InputError
        If the grid has no costs, or its DC equations are singular.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.dc_opf(gridfall.load_case("case5"))
    >>> gridfall.solve_model(model).status, round(model.cost())
    ('optimal', 17480)
    >>> model.p_demand[4] = 3.0  # 300 MW, in place of 400
    >>> gridfall.solve_model(model).status, round(model.cost())
    ('optimal', 13486)
    """
    require_regular(grid)
    model, data = pyo.ConcreteModel("DC OPF"), per_unit(grid)
    parameters.add_sets(model, data)
    parameters.add_active_demand(model, data)
    parameters.add_normal_ratings(model, data)
    costs.add_costs(model, data, least_degree=1)
    generators.add_active_outputs(model, data)
    dc.add_dc_power_flow(model, data)
    dc.add_dc_thermal_limits(model)
    dc.add_angle_limits(model, data)
    costs.minimise_cost(model, data)
    return model


def ac_opf(grid: Grid, options: DispatchOptions = DispatchOptions()) -> pyo.ConcreteModel:
    """Build the least-cost dispatch under the polar AC power flow equations.

    ::

        minimise    sum(cost_g(p_g))
        subject to  generation_i - outflow_i = demand_i          at each bus, for P and for Q
                    p_k^2 + q_k^2 <= rating_k^2                  at both ends of each branch
                    the limits on p, q, voltages and angles

    Parameters
    ----------
    grid : Grid
        The grid. Its units that are in service run, and its voltages are the starting point.
    options : DispatchOptions, optional
        `switched_shunts` and `tap_range` make shunts and taps variables.

    Returns
    -------
    pyomo.environ.ConcreteModel
        An NLP. Its mutable parameters are those of `dc_opf`, and `q_demand`.

    Raises
    ------
    InputError
        If the grid has no costs.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.ac_opf(gridfall.load_case("case9"))
    >>> gridfall.solve_model(model).status, round(model.cost(), 1)
    ('optimal', 5296.7)
    """
    model, data = pyo.ConcreteModel("AC OPF"), per_unit(with_usable_angles(grid))
    with PauseGC():  # Collecting among so many new objects would double the time.
        parameters.add_sets(model, data)
        parameters.add_active_demand(model, data)
        parameters.add_reactive_demand(model, data)
        parameters.add_normal_ratings(model, data)
        costs.add_costs(model, data, least_degree=2)
        generators.add_ac_outputs(model, data)
        dc.add_bus_angles(model, data)
        ac.add_bus_voltages(model, data)
        ac.add_network_controls(model, data, options)
        ac.add_ac_branch_flows(model, data)
        ac.add_ac_power_balance(model, data)
        ac.add_ac_thermal_limits(model)
        dc.add_angle_limits(model, data)
        costs.minimise_cost(model, data)
    return model
