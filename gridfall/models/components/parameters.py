"""A model's sets, the mutable parameters of its demand and ratings, and its stock components."""

import math

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr, PerUnit

# The components that a solve looks for. Each doc tells ours from a user's of the same name.
DOCS = {
    "p_demand": "Active load of each bus, pu",
    "q_demand": "Reactive load of each bus, pu",
    "normal_rating": "Limit of each rated branch in the intact grid, pu",
    "emergency_rating": "Limit of each rated branch after an outage, pu",
    "cost_coefficient": "By generator and power n: its cost's coefficient of MW^n, $/h per MW^n",
    "segment_slope": "By generator and segment of a piecewise cost: the slope, $/MWh",
    "segment_intercept": "By generator and segment of a piecewise cost: the cost at 0 MW, $/h",
    "smoothing": "How far the kink at a reactive limit is rounded off after an outage, pu",
    "at_most_max": "p <= Pmax on",
    "security": "The cuts and flow limits of the last solve, with priced slacks",
    "outages": "The extensive form's outages, with priced slacks",
    "risk_weighted": "What a mitigation weighs besides the cost",
}


def add_sets(block: pyo.Block, data: PerUnit) -> None:
    """What is in service and energised."""
    block.buses = pyo.Set(initialize=list(data.buses), doc="Energised buses, by number")
    block.generators = pyo.Set(initialize=list(data.units), doc="Generators in service, by row")
    block.branches = pyo.Set(initialize=list(data.branches), doc="Closed branches, by row")


def add_parameter(block: pyo.Block, name: str, values: dict[Expr, float]) -> None:
    """One of the mutable parameters in `DOCS`."""
    parameter = pyo.Param(list(values), initialize=values, mutable=True, doc=DOCS[name])
    block.add_component(name, parameter)


def new_block(model: pyo.Block, name: str) -> pyo.Block:
    """One of the blocks in `DOCS`, empty, in place of any earlier one."""
    model.del_component(name)
    model.add_component(name, pyo.Block(doc=DOCS[name]))
    return model.component(name)


def stock_component(model: pyo.Block, name: str) -> pyo.Component | None:
    """One of the components in `DOCS`, if the model has it as it was built."""
    component = model.component(name)
    return component if component is not None and component.doc == DOCS[name] else None


def add_active_demand(model: pyo.Block, data: PerUnit) -> None:
    """Every bus has one, so that a load of zero can be raised."""
    add_parameter(model, "p_demand", {i: bus.load.real for i, bus in data.buses.items()})


def add_reactive_demand(model: pyo.Block, data: PerUnit) -> None:
    """Every bus has one, so that a load of zero can be raised."""
    add_parameter(model, "q_demand", {i: bus.load.imag for i, bus in data.buses.items()})


def demand(load: Expr, total: float) -> Expr:
    """A bus's demand, which is `total` now: its load's parameter, and the rest as a constant.

    The rest is what DC lines, and in the DC model shunts, draw there.
    """
    return load + (total - pyo.value(load))


def add_normal_ratings(model: pyo.Block, data: PerUnit) -> None:
    """An unrated branch has none, and so no limit."""
    ratings = {k: b.rating for k, b in data.branches.items()}
    add_parameter(model, "normal_rating", {k: x for k, x in ratings.items() if x < math.inf})


def add_emergency_ratings(block: pyo.Block, data: PerUnit) -> None:
    """An unrated branch has none, and so no limit."""
    ratings = {k: b.emergency_rating for k, b in data.branches.items()}
    add_parameter(block, "emergency_rating", {k: x for k, x in ratings.items() if x < math.inf})
