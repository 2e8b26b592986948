"""Security-constrained OPF in extensive form, a block for each outage: Dai et al., eq. 1-5."""

from collections.abc import Callable, Mapping

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gridfall.errors import InputError
from gridfall.grid.contingency import Contingency, contingencies
from gridfall.grid.data import Grid
from gridfall.models.components.parameters import add_emergency_ratings, stock_component
from gridfall.models.components.participation import add_smooth_clip
from gridfall.models.components.per_unit import per_unit
from gridfall.models.components.pickup import Moves, Outages, add_moves, add_pickups
from gridfall.models.opf import ac_opf, dc_opf
from gridfall.models.outage import (
    SMOOTHING,
    Outputs,
    add_ac_outage,
    add_controls_after,
    add_dc_outage,
    add_smoothing,
)
from gridfall.options import DispatchOptions
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.dc import is_regular
from gridfall.powerflow.starts import with_usable_angles

MOST_EXTENSIVE = 500_000  # buses over all outages: a larger model takes many gigabytes

AddOutages = Callable[[pyo.Block, Grid, Outages, DispatchOptions], Moves]


def sc_dc_opf(
    grid: Grid, options: DispatchOptions = DispatchOptions(), violation_price: float | None = None
) -> pyo.ConcreteModel:
    """Build the least-cost DC dispatch that is secure against every outage.

    It is `dc_opf`, and for each outage c a block `after[c]` with::

        generation_i - outflow_i = demand_i                      at each bus
        -emergency_rating_k <= flow_k <= emergency_rating_k      on each branch that is left

    Parameters
    ----------
    grid : Grid
        The grid. Its units that are in service run.
    options : DispatchOptions, optional
        `contingencies`, `generator_outages` and `corrective` are read. By default the outages are
        the single branches whose loss splits nothing.
    violation_price : float, optional
        What an overload after an outage costs, in $/h for each MW. By default the limits are hard:
        an optimal point is secure, and an infeasible model has no secure point.

    Returns
    -------
    pyomo.environ.ConcreteModel
        An LP, or a QP if the costs are quadratic. Its mutable parameters are those of `dc_opf`,
        and `emergency_rating`.

    Raises
    ------
    InputError
        If an outage splits the grid or leaves it no power flow, or the model would be too large.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.sc_dc_opf(gridfall.load_case("case5"))
    >>> gridfall.solve_model(model).status, round(model.cost())
    ('optimal', 22870)
    >>> round(100 * model.after["1"].p_from[6]())  # MW on branch 6, once branch 1 is out
    -229
    """
    model = dc_opf(grid)
    model.name = "SC-DCOPF"
    require_security(model, grid, options, add_dc_outages, violation_price)
    return model


def sc_ac_opf(
    grid: Grid, options: DispatchOptions = DispatchOptions(), violation_price: float | None = None
) -> pyo.ConcreteModel:
    """Build the least-cost AC dispatch that is secure against every outage.

    It is `ac_opf`, and for each outage c a block `after[c]` with the AC power flow under the same
    outputs and voltage set points, the emergency ratings, and the voltage band for outages. A plant
    that meets a reactive limit leaves its set point. That kink is rounded off over `smoothing`,
    0.0001 pu. To make up for it the ratings are 0.0001 pu tighter, and the band a tenth of that.

    Parameters
    ----------
    grid : Grid
        The grid. Its units that are in service run, and its voltages are the starting point.
    options : DispatchOptions, optional
        As for `ac_opf` and `sc_dc_opf`; `outage_voltage_pu` is the band. With
        `corrective_switching`, each block has a `shunt` and a `tap` of its own.
    violation_price : float, optional
        What an overload after an outage costs, in $/h for each MVA; 0.001 pu of voltage counts as
        0.01 pu of flow. By default the limits are hard, so an optimal point is secure.

    Returns
    -------
    pyomo.environ.ConcreteModel
        An NLP. Its mutable parameters are those of `ac_opf`, `emergency_rating` and `smoothing`.

    Raises
    ------
    InputError
        If an outage splits the grid or leaves it no power flow, or the model would be too large.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.sc_ac_opf(gridfall.load_case("case9"))
    >>> gridfall.solve_model(model).status, round(model.cost())
    ('optimal', 5297)
    """
    grid = with_usable_angles(grid.with_shunts_as_set())
    model = ac_opf(grid, options)
    model.name = "SC-ACOPF"
    require_security(model, grid, options, add_ac_outages, violation_price)
    return model


def require_security(
    model: pyo.ConcreteModel,
    grid: Grid,
    options: DispatchOptions,
    add_outages: AddOutages,
    violation_price: float | None = None,
) -> Moves:
    """Add the outages that the options name, and fix their slacks at zero or price them."""
    outages = contingencies(grid, options)
    refuse_too_many_outages(grid, outages)
    moves = add_outages(model, grid, outages, options)
    singular = [str(outage) for outage in outages if str(outage) not in model.contingencies]
    if singular:
        raise InputError(
            f"after outage {singular[0]}, reactances cancel and {grid.name} has no power flow: no "
            "dispatch secures that, so leave it out of the contingencies"
        )
    if violation_price is None:
        for slack in identify_variables(model.excess.expr):
            slack.fix(0)
    elif violation_price > 0:
        model.objective.set_value(model.cost + violation_price * grid.base_mva * model.excess)
    else:
        raise InputError(f"violation_price must be above zero, not {violation_price}")
    return moves


def holds_its_outages(model: pyo.ConcreteModel) -> bool:
    """Whether a model was built by `sc_dc_opf` or `sc_ac_opf`."""
    return stock_component(model, "emergency_rating") is not None


def outage_blocks(model: pyo.ConcreteModel) -> Mapping[str, pyo.Block]:
    """The grid after each outage whose equations the model has, as built or from a solve."""
    holder = model if holds_its_outages(model) else stock_component(model, "outages")
    blocks = None if holder is None else holder.component("after")
    return {} if blocks is None else blocks


def refuse_too_many_outages(grid: Grid, outages: Outages) -> None:
    """Raise `InputError` if the extensive form would be too large to build."""
    size = len(outages) * len(grid.buses)
    if size > MOST_EXTENSIVE:
        raise InputError(
            f"the extensive form of {grid.name} has {size:,} buses over all its outages, which is "
            f"past the limit of {MOST_EXTENSIVE:,}: use the algorithm benders, or fewer outages"
        )


def add_dc_outages(
    block: pyo.Block, grid: Grid, outages: Outages, options: DispatchOptions
) -> Moves:
    """Put a `dc_opf`'s outages in a block of it, but not those that leave no power flow."""
    solvable = [outage for outage in outages if is_regular(outage.applied_to(grid))]

    def add_outage(after: pyo.Block, outage: Contingency, outputs: Outputs) -> None:
        add_dc_outage(after, outage.applied_in_dc(grid), outputs)

    return _add_outages(block, grid, solvable, options.corrective, add_outage)


def add_ac_outages(
    block: pyo.Block, grid: Grid, outages: Outages, options: DispatchOptions
) -> Moves:
    """Put an `ac_opf`'s outages in a block of it, but not those that leave no power flow."""
    solvable = [
        outage
        for outage in outages
        if is_regular(outage.applied_to(grid)) or AcNetwork(grid).solve([outage]).converged[0]
    ]
    if block.model().component("smoothing") is None:
        add_smoothing(block.model())

    def add_outage(after: pyo.Block, outage: Contingency, outputs: Outputs) -> None:
        add_controls_after(after, grid, outage, options, may_switch=False)
        add_ac_outage(after, outage.applied_to(grid), outputs, options, back_off=SMOOTHING)

    return _add_outages(block, grid, solvable, options.corrective, add_outage)


def _add_outages(
    block: pyo.Block,
    grid: Grid,
    outages: Outages,
    share: float,
    add_outage: Callable[[pyo.Block, Contingency, Outputs], None],
) -> Moves:
    """Add `after[c]` for each outage c, and `excess`, the sum of their slacks.

    Return the moves that the model chooses. A corrective one is at most `share` of a unit's Pmax.
    """
    block.contingencies = pyo.Set(initialize=list(map(str, outages)), doc='As "12", "3,7" or "G4"')
    add_emergency_ratings(block, per_unit(grid))
    chosen, uncovered = add_moves(block, grid, outages, share, whole=True)
    moves = chosen
    if block.component("pickup") is None:  # An AC model's, which follow participation factors.
        moves, uncovered = add_pickups(block, grid, outages, chosen, add_smooth_clip)
    block.after = pyo.Block(block.contingencies, doc="The grid after each outage")
    for outage in outages:
        move = moves.get(outage, {})
        outputs = {g: p + move.get(g, 0) for g, p in block.model().p.items()}
        add_outage(block.after[str(outage)], outage, outputs)
    slacks = [*(after.excess for after in block.after.values()), *uncovered.values()]
    block.excess = pyo.Expression(expr=pyo.quicksum(slacks), doc="Weighted slack of all, pu")
    return chosen
