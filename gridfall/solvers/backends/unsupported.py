"""Refuse, by name, the parts of a Pyomo model that a solver would pass over."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from gridfall.errors import InputError

# The kinds of component that are solved, or that constrain nothing by themselves.
_UNDERSTOOD = {
    "Block",
    "BooleanVar",
    "BuildAction",
    "BuildCheck",
    "Constraint",
    "ContinuousSet",
    "Expression",
    "ExternalFunction",
    "Objective",
    "Param",
    "Port",
    "RangeSet",
    "SOSConstraint",
    "Set",
    "SetOf",
    "Suffix",
    "Var",
}
# The transformation of Pyomo that turns each other kind into those.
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
        if kind.__name__ in _UNDERSTOOD:
            continue
        for component in model.component_data_objects(kind, active=True):
            advice = "write it as constraints"
            if transformation := _TRANSFORMATIONS.get(kind.__name__):
                advice = f"first apply TransformationFactory({transformation!r}) to the model"
            raise InputError(
                f"{component.name} is a {kind.__name__}, which is not solved as it stands: {advice}"
            )
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and len(suffix):
            raise InputError(f"the suffix {suffix.name} is not read: use SOSConstraint")


def refuse_discrete_domains(variables: Iterable[Any]) -> None:
    """Raise `InputError` if a free variable is neither real nor a whole number in a range."""
    for variable in variables:
        if not (variable.fixed or variable.is_continuous() or variable.is_integer()):
            raise InputError(
                f"{variable.name} has the domain {variable.domain}, and only ranges of real or "
                "whole numbers are solved: write it as a step times an integer variable, or as a "
                "choice among binary ones"
            )
