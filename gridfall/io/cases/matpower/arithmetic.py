"""The value of plain MATLAB arithmetic, such as `mpc.bus(:, PD) * sin(acos(pf))`.

Nothing is executed: the text is parsed into a tree, and anything but numbers, known names, parts of
known matrices, + - * / ^ and a few functions of a number is refused.
"""

import ast
import re
from collections.abc import Mapping

import numpy as np

from gridfall.arrays import Floats

_LONGEST = 300  # characters, which also bounds the depth of the tree
_ALL = "_all"  # stands for a colon. No MATLAB name starts with an underscore.
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS = ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")  # NumPy's names too


class NotArithmeticError(ValueError):
    """The text is more than plain arithmetic on known values."""


def evaluate(text: str, values: Mapping[str, Floats]) -> Floats:
    """A number, as an array with no axis, or whole columns. `values` has names like `mpc.bus`."""
    with np.errstate(all="ignore"):  # The checks of a case refuse a NaN, with its place.
        return _value(_tree(text), values)


def whole_columns(text: str, values: Mapping[str, Floats]) -> tuple[Floats, list[int]]:
    """The matrix that text such as `mpc.bus(:, [PD QD])` names, and the columns' positions."""
    match _tree(text):
        case ast.Call(func=name, args=[ast.Name(id=rows), columns], keywords=[]) if rows == _ALL:
            matrix = _matrix(name, values)
            return matrix, _positions(columns, matrix.shape[1], values)
    raise NotArithmeticError


def _tree(text: str) -> ast.expr:
    """Respell the MATLAB as Python, and parse that."""
    text = " ".join(text.split())
    is_plain = re.fullmatch(r"[\w .,:()\[\]*/^+-]+", text, re.A) and "**" not in text
    if not is_plain or len(text) > _LONGEST:
        raise NotArithmeticError
    text = re.sub(r"\.([*/^])", r"\1", text).replace("^", "**").replace(":", _ALL)
    text = re.sub(r"\[[\w ,]*\]", lambda row: re.sub(r"(?<=\w) (?=\w)", ",", row[0]), text)
    try:
        return ast.parse(text, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise NotArithmeticError from None


def _value(node: ast.expr, values: Mapping[str, Floats]) -> Floats:
    match node:
        case ast.Constant(value=number) if type(number) in (int, float):
            return np.array(number, float)
        case ast.Name() | ast.Attribute() if np.ndim(values.get(ast.unparse(node), [])) == 0:
            return values[ast.unparse(node)]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return np.asarray(-_value(operand, values))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _value(operand, values)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _operation(node, values)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return np.asarray(getattr(np, name)(_value(argument, values)))
        case ast.Call(func=name_node, args=[rows, columns], keywords=[]):
            matrix = _matrix(name_node, values)
            row_positions = _positions(rows, len(matrix), values)
            part = matrix[np.ix_(row_positions, _positions(columns, matrix.shape[1], values))]
            return part.reshape(()) if part.size == 1 else part
    raise NotArithmeticError


def _operation(node: ast.BinOp, values: Mapping[str, Floats]) -> Floats:
    """Only what means the same for a matrix as for each of its numbers."""
    left, right = _value(node.left, values), _value(node.right, values)
    if isinstance(node.op, ast.Pow):  # MATLAB reads a^b^c from the left, and Python from the right.
        is_plain = not left.ndim and not right.ndim and "**" not in ast.unparse(node.right)
    elif isinstance(node.op, ast.Div):
        is_plain = not right.ndim
    elif isinstance(node.op, ast.Mult):
        is_plain = not left.ndim or not right.ndim
    else:
        is_plain = not left.ndim or not right.ndim or left.shape == right.shape
    if not is_plain:
        raise NotArithmeticError
    return np.asarray(_OPERATORS[type(node.op)](left, right))


def _matrix(name: ast.expr, values: Mapping[str, Floats]) -> Floats:
    matrix = values.get(ast.unparse(name))
    if matrix is None or matrix.ndim != 2:
        raise NotArithmeticError
    return matrix


def _positions(node: ast.expr, size: int, values: Mapping[str, Floats]) -> list[int]:
    if isinstance(node, ast.Name) and node.id == _ALL:
        return list(range(size))
    elements = node.elts if isinstance(node, ast.List) else [node]
    numbers = [_value(each, values) for each in elements]
    if any(number.ndim or number % 1 != 0 or not 1 <= number <= size for number in numbers):
        raise NotArithmeticError
    return [int(number) - 1 for number in numbers]
