"""Refuse, by name, the parts of a Pyomo model that a solver would pass over."""

import pyomo.environ as pyo

from gridfall.errors import InputError
from gridfall.models.components.per_unit import Expr

# By name, since importing some of Pyomo's extensions is slow.
_SOLVED = {"Block", "Constraint", "Expression", "Objective", "Param", "SOSConstraint", "Var"}
_SETS = {"ContinuousSet", "RangeSet", "Set", "SetOf"}
# These constrain nothing by themselves.
_PASSIVE = {"BooleanVar", "BuildAction", "BuildCheck", "ExternalFunction", "Port", "Suffix"}
# The transformation of Pyomo that turns each other kind into algebra.
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_nonlinear",
    "DerivativeVar": "dae.finite_difference",
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "Integral": "dae.finite_difference",
    "LogicalConstraint": "core.logical_to_linear",
    "PiecewiseLinearFunction": "contrib.piecewise.convex_combination",
}


def refuse_other_components(model: pyo.ConcreteModel) -> None:
    """Raise `InputError` if an active component is neither algebra nor a special ordered set."""
    kinds = model.collect_ctypes(active=True, descend_into=True)
    # Backwards, so that a Disjunction is named before its Disjuncts.
    for kind in sorted(kinds, key=lambda kind: kind.__name__, reverse=True):
        if kind.__name__ in _SOLVED | _SETS | _PASSIVE:
            continue
        for component in model.component_data_objects(kind, active=True):
            advice = "write it as constraints"
            transformation = _TRANSFORMATIONS.get(kind.__name__)
            if transformation:
                advice = f"first apply TransformationFactory({transformation!r}) to the model"
            raise InputError(
                f"{component.name} is a {kind.__name__}, which is not solved as it stands: {advice}"
            )
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and len(suffix):
            raise InputError(f"the suffix {suffix.name} is not read: use SOSConstraint")


def is_free_integer(variable: Expr) -> bool:
    """Whether the solver must choose a whole number. Other discrete domains are refused."""
    if variable.fixed or variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(
            f"{variable.name} has the domain {variable.domain}, and only ranges of real or "
            "whole numbers are solved: write it as a step times an integer variable, or as a "
            "choice among binary ones"
        )
    return True
