"""Split a Pyomo expression into a linear part and nonlinear terms, each known by its shape.

A shape is an expression tree with its variables and numbers taken out. All the branches of a grid
share a handful, so each shape is differentiated once however large the model is.
"""

from typing import Any, NamedTuple

from pyomo.core import expr as ex
from pyomo.environ import value

from gridfall.errors import InputError

# A variable's slot; NUMBER for the next number; or (operation, operand, ...).
Shape = int | tuple[Any, ...]
NUMBER = -1

_NUMBERS = (float, int)
_SUMS = (ex.SumExpression, ex.LinearExpression)
_PRODUCTS = (ex.ProductExpression, ex.MonomialTermExpression)
_OPERATIONS = {
    **dict.fromkeys(_SUMS, "sum"),
    **dict.fromkeys(_PRODUCTS, "product"),
    ex.DivisionExpression: "ratio",
    ex.NegationExpression: "negative",
    ex.PowExpression: "power",
}
_FUNCTIONS = (ex.UnaryFunctionExpression, ex.AbsExpression)
_STEPS = ("ceil", "floor")  # Their slope is zero, so Ipopt would take them for constants.


class NotSmoothError(InputError):
    """An expression that has no derivatives, such as a step or an if."""


class Term(NamedTuple):
    shape: Shape
    weight: float
    columns: tuple[int, ...]
    numbers: tuple[float, ...]


class Columns:
    """Numbers variables in the order in which they are met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._column: dict[int, int] = {}

    def __getitem__(self, variable: Any) -> int:
        column = self._column.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column


class Terms:
    """constant + sum(coefficient * column) + sum(nonlinear terms)."""

    def __init__(self, expression: Any, columns: Columns) -> None:
        self.constant = 0.0
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.nonlinear: list[Term] = []
        self._numbering = columns
        self._named: list[tuple[Any, Any]] = []
        self._parameters: list[tuple[Any, float]] = []
        self._add(expression, 1.0)

    def is_current(self) -> bool:
        """False once a mutable Param or a named Expression in it has changed."""
        return all(named.arg(0) is body for named, body in self._named) and all(
            value(parameter) == number for parameter, number in self._parameters
        )

    def _add(self, node: Any, weight: float) -> None:
        kind = node.__class__
        if kind in _SUMS:
            for operand in node.args:
                self._add(operand, weight)
        elif (number := self._number(node)) is not None:
            self.constant += weight * number
        elif kind in _PRODUCTS and (number := self._number(node.args[0])) is not None:
            if number:
                self._add(node.args[1], weight * number)
        elif kind in _PRODUCTS and (number := self._number(node.args[1])) is not None:
            self._add(node.args[0], weight * number)
        elif kind is ex.DivisionExpression and (number := self._number(node.args[1])):
            self._add(node.args[0], weight / number)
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

    def _shape(self, node: Any, slots: dict[int, int], numbers: list[float]) -> Shape:
        kind = node.__class__
        if kind is ex.PowExpression and (exponent := self._number(node.args[1])) is not None:
            # In the shape, since x^2 is smooth at 0 where x^number is not.
            return "fixed power", self._shape(node.args[0], slots, numbers), exponent
        if operation := _OPERATIONS.get(kind):
            return operation, *[self._shape(operand, slots, numbers) for operand in node.args]
        if kind in _FUNCTIONS and node.getname() not in _STEPS:
            return node.getname(), self._shape(node.args[0], slots, numbers)
        if (number := self._number(node)) is not None:
            numbers.append(number)
            return NUMBER
        if node.is_variable_type():
            return slots.setdefault(self._numbering[node], len(slots))
        if node.is_named_expression_type():
            return self._shape(self._inside(node), slots, numbers)
        raise NotSmoothError(f"Ipopt needs smooth algebraic expressions, which {node} is not")

    def _number(self, node: Any) -> float | None:
        if node.__class__ in _NUMBERS:
            return float(node)
        if getattr(node, "is_potentially_variable", bool)():
            return None
        self._parameters.append((node, value(node)))
        return float(self._parameters[-1][1])

    def _inside(self, named: Any) -> Any:
        self._named.append((named, named.arg(0)))
        return named.arg(0)
