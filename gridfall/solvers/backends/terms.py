"""Split a Pyomo expression into a linear part and nonlinear terms, each known by its shape.

A shape is an expression tree with its variables and numbers taken out. All the branches of a grid
share a handful, so each shape is differentiated once however large the model is.
"""

import operator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as ex

from gridfall.errors import InputError
from gridfall.models.components.per_unit import Expr

# A variable's slot; NUMBER for the next number; or (operation, operand, ...).
Shape = int | tuple[Any, ...]
NUMBER = -1

_SUMS = (ex.SumExpression, ex.LinearExpression)
_PRODUCTS = (ex.ProductExpression, ex.MonomialTermExpression)
_OPERATIONS = {
    **dict.fromkeys(_SUMS, "sum"),
    **dict.fromkeys(_PRODUCTS, "product"),
    ex.DivisionExpression: "ratio",
    ex.NegationExpression: "negative",
    ex.PowExpression: "power",
}
# The commonest operations on Params, as in rating^2, 2 * rating and -rating.
_ARITHMETIC: dict[Any, Any] = {
    ex.NPV_PowExpression: operator.pow,
    ex.NPV_ProductExpression: operator.mul,
    ex.NPV_NegationExpression: operator.neg,
}
_FUNCTIONS = (ex.UnaryFunctionExpression, ex.AbsExpression)
_STEPS = ("ceil", "floor")  # Their slope is zero, so Ipopt would take them for constants.


class NotSmoothError(InputError):
    """An expression that has no derivatives, such as a step or an if."""


class Term(NamedTuple):
    """A weight times a shape, with these variables and numbers put back in."""

    shape: Shape
    weight: float
    columns: tuple[int, ...]
    numbers: tuple[float, ...]


class Columns:
    """Numbers variables in the order in which they are met."""

    def __init__(self) -> None:
        self.variables: list[Expr] = []
        self._column: dict[int, int] = {}

    def __getitem__(self, variable: Expr) -> int:
        column = self._column.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column


class Terms:
    """An expression as constant + sum(coefficient * column) + sum(nonlinear terms)."""

    def __init__(self, expression: Expr, columns: Columns) -> None:
        self.constant = 0.0
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.nonlinear: list[Term] = []
        self._numbering = columns
        self._named: list[tuple[Expr, Expr]] = []  # each named Expression, and what it held
        self._parameters: list[tuple[Expr, float]] = []  # each Param, and its value then
        self._add(expression, 1.0)

    def is_current(self) -> bool:
        """False once a mutable Param or a named Expression in it has changed."""
        return all(named.arg(0) is body for named, body in self._named) and all(
            parameter() == number for parameter, number in self._parameters
        )

    def _add(self, node: Expr, weight: float) -> None:
        kind = node.__class__
        if kind in _SUMS:
            for operand in node.args:
                self._add(operand, weight)
        elif _is_constant(node):
            self.constant += weight * self._value(node)
        elif kind in _PRODUCTS and _is_constant(node.args[0]):
            factor = self._value(node.args[0])
            if factor:  # So a quadratic cost whose coefficient is zero leaves an LP.
                self._add(node.args[1], weight * factor)
        elif kind in _PRODUCTS and _is_constant(node.args[1]):
            self._add(node.args[0], weight * self._value(node.args[1]))
        elif kind is ex.DivisionExpression and _is_constant(node.args[1]):
            self._add(node.args[0], weight / self._value(node.args[1]))
        elif kind is ex.NegationExpression:
            self._add(node.args[0], -weight)
        elif node.is_variable_type():
            self.columns.append(self._numbering[node])
            self.coefficients.append(weight)
        elif node.is_named_expression_type():
            self._add(self._inside(node), weight)
        else:
            slots: dict[int, int] = {}
            numbers: list[float] = []
            shape = self._shape(node, slots, numbers)
            self.nonlinear.append(Term(shape, weight, tuple(slots), tuple(numbers)))

    def _shape(self, node: Expr, slots: dict[int, int], numbers: list[float]) -> Shape:
        """The shape of a node. Its variables get `slots`, and its constants go to `numbers`."""
        kind = node.__class__
        if kind is ex.PowExpression and _is_constant(node.args[1]):
            # The exponent is part of the shape, since x^2 is smooth at 0 where x^number is not.
            exponent = self._value(node.args[1])
            return "fixed power", self._shape(node.args[0], slots, numbers), exponent
        if kind in _OPERATIONS:
            return _OPERATIONS[kind], *[self._shape(each, slots, numbers) for each in node.args]
        if kind in _FUNCTIONS and node.getname() not in _STEPS:
            return node.getname(), self._shape(node.args[0], slots, numbers)
        if _is_constant(node):
            numbers.append(self._value(node))
            return NUMBER
        if node.is_variable_type():
            return slots.setdefault(self._numbering[node], len(slots))
        if node.is_named_expression_type():
            return self._shape(self._inside(node), slots, numbers)
        raise NotSmoothError(f"Ipopt needs smooth algebraic expressions, which {node} is not")

    def _value(self, node: Expr) -> float:
        """A constant's value, with a note of the Params in it. Faster than `pyo.value` on trees."""
        if node.__class__ in native_types:
            return float(node)
        if node.__class__ in _ARITHMETIC:
            return float(_ARITHMETIC[node.__class__](*map(self._value, node.args)))
        number = pyo.value(node)
        self._parameters.append((node, number))
        return float(number)

    def _inside(self, named: Expr) -> Expr:
        self._named.append((named, named.arg(0)))
        return named.arg(0)


def _is_constant(node: Expr) -> bool:
    return node.__class__ in native_types or not node.is_potentially_variable()
