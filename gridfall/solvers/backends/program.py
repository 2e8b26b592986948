"""A Pyomo model as arrays, for HiGHS and Ipopt. Only what changed is translated again."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gridfall.arrays import Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.models.components.per_unit import Expr
from gridfall.solvers.backends.terms import Columns, NotSmoothError, Shape, Term, Terms
from gridfall.solvers.backends.unsupported import is_free_integer, refuse_other_components

Status = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
_Range = tuple[float | None, float | None]  # None where there is no bound


class Group(NamedTuple):
    """All the nonlinear terms of one shape, one per row of each array."""

    shape: Shape
    rows: Ints
    weights: Floats
    columns: Ints
    numbers: Floats


class OrderedSet(NamedTuple):
    """A special ordered set: only `level` adjacent columns of it may differ from zero."""

    columns: Ints
    level: int


@dataclass(frozen=True)
class Program:
    """Minimise row 0 subject to bounds on the other rows and on the variables.

    Each row is its constant, plus `matrix` times the variables, plus its terms in `groups`.
    """

    variables: list[Expr]
    constraints: list[Expr]
    sense: int  # -1 if the model maximises, and row 0 is its objective negated
    matrix: sparse.csr_array
    constants: Floats
    groups: list[Group]
    lower: Floats
    upper: Floats
    start: Floats
    integer: Flags
    row_lower: Floats  # of the constraints alone
    row_upper: Floats
    ordered_sets: list[OrderedSet]


class Duals(NamedTuple):
    """The rise in a program's objective per unit rise of each bound. Ipopt's signs are opposite."""

    rows: Floats
    bounds: Floats  # of the variables


class Result(NamedTuple):
    """What a back end found."""

    status: Status
    message: str
    x: Floats = np.zeros(0)
    duals: Duals | None = None
    objective: float = math.inf  # of the program, so to be minimised
    iterations: int = 0
    gap: float = 0.0  # the share of the objective that a search which was cut short may have missed
    bound: float = -math.inf  # on the objective, from a search over integers


def active_objective(model: pyo.Block) -> Expr:
    """The model's one active objective."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"a model needs one active objective, not {len(objectives)}")
    return objectives[0]


class Translator:
    """Turns a model into a `Program`, and keeps the terms of each row that has not changed."""

    def __init__(self, model: pyo.Block) -> None:
        self._model = model
        self._columns = Columns()
        self._known: dict[int, tuple[Expr, Terms]] = {}  # by id: a row's expression, and its terms

    def program(self) -> Program:
        """The whole model. A part that cannot be translated is refused by its name."""
        refuse_other_components(self._model)
        objective = active_objective(self._model)
        constraints = list(self._model.component_data_objects(pyo.Constraint, active=True))
        bounded = [_bounded(constraint) for constraint in constraints]
        bodies = [objective.expr, *(body for _, body, _ in bounded)]
        owners = zip([objective, *constraints], bodies, strict=True)
        self._known = {id(owner): self._terms(owner, body) for owner, body in owners}
        rows = [terms for _, terms in self._known.values()]

        sign = np.ones(len(rows))
        sign[0] = objective.sense
        row_index, columns, coefficients = _linear_entries(rows)
        groups, ordered_sets = _groups(rows, sign), self._ordered_sets()
        parts: list[Group | OrderedSet] = [*groups, *ordered_sets]
        variables, renumbered = self._renumber([columns, *(part.columns.ravel() for part in parts)])
        entries = sign[row_index] * coefficients, (row_index, renumbered[columns])
        lower, upper = _bounds(variables, [_variable_bounds(variable) for variable in variables])
        start = np.nan_to_num([variable.value or 0.0 for variable in variables], posinf=0, neginf=0)
        row_lower, row_upper = _bounds(constraints, [(low, high) for low, _, high in bounded])
        program = Program(
            variables=variables,
            constraints=constraints,
            sense=int(sign[0]),
            matrix=sparse.csr_array(entries, shape=(len(rows), len(variables))),
            constants=sign * [row.constant for row in rows],
            groups=[g._replace(columns=renumbered[g.columns]) for g in groups],
            lower=lower,
            upper=upper,
            start=np.clip(start, lower, upper),
            integer=np.array([is_free_integer(variable) for variable in variables], bool),
            row_lower=row_lower,
            row_upper=row_upper,
            ordered_sets=[s._replace(columns=renumbered[s.columns]) for s in ordered_sets],
        )
        _refuse_undefined_numbers(program, [objective, *constraints])
        return program

    def __reduce__(self) -> tuple[Any, ...]:
        return Translator, (self._model,)  # What is known goes by id, which a copy does not keep.

    def _terms(self, owner: Expr, body: Expr) -> tuple[Expr, Terms]:
        known = self._known.get(id(owner))
        if known and known[0] is owner.expr and known[1].is_current():
            return known
        try:
            return owner.expr, Terms(body, self._columns)
        except NotSmoothError as error:
            raise NotSmoothError(f"{_name(owner)} cannot be solved: {error}") from None
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{_name(owner)} cannot be evaluated: {error}") from None

    def _renumber(self, columns: list[Ints]) -> tuple[list[Expr], Ints]:
        """The variables in the order in which this program meets them, and each column's place."""
        met = np.concatenate(columns)
        used = met[np.sort(np.unique(met, return_index=True)[1])]
        renumbered = np.zeros(len(self._columns.variables), np.int64)
        renumbered[used] = np.arange(len(used))
        return [self._columns.variables[column] for column in used], renumbered

    def _ordered_sets(self) -> list[OrderedSet]:
        sets = []
        for constraint in self._model.component_data_objects(pyo.SOSConstraint, active=True):
            by_weight = sorted(constraint.get_items(), key=lambda item: item[1])
            columns = [self._columns[variable] for variable, _ in by_weight]
            sets.append(OrderedSet(np.array(columns, np.int64), constraint.level))
        return sets


def _name(row: Expr) -> str:
    """The active objective is often a penalised copy of the user's, under another name."""
    return "the objective" if row.ctype is pyo.Objective else str(row.name)


def _bounded(constraint: Expr) -> tuple[float | None, Expr, float | None]:
    """A constraint's lower bound, body and upper bound."""
    try:
        lower, body, upper = constraint.to_bounded_expression(True)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{constraint.name} has no valid bounds: {error}") from None
    return lower, body, upper


def _variable_bounds(variable: Expr) -> _Range:
    if variable.fixed:
        if variable.value is None or not math.isfinite(variable.value):
            raise InputError(f"{variable.name} is fixed at {variable.value}: give it a value")
        return variable.value, variable.value
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise InputError(f"{variable.name} has no valid bounds: {error}") from None
    return lower, upper


def _bounds(owners: list[Expr], pairs: list[_Range]) -> tuple[Floats, Floats]:
    """The lower and upper bounds of variables or constraints, infinite where there is none."""
    lower = np.array([-math.inf if low is None else low for low, _ in pairs], float)
    upper = np.array([math.inf if high is None else high for _, high in pairs], float)
    undefined = np.flatnonzero(np.isnan(lower) | np.isnan(upper))
    if len(undefined):
        raise InputError(f"{owners[undefined[0]].name} has a bound that is not a number")
    return lower, upper


def _refuse_undefined_numbers(program: Program, owners: list[Expr]) -> None:
    """A solver may pass over a row that holds a NaN, and call the rest optimal."""
    undefined = ~np.isfinite(program.constants)
    entries = program.matrix.tocoo()
    undefined[entries.row[~np.isfinite(entries.data)]] = True
    for group in program.groups:
        is_finite = np.isfinite(group.weights) & np.isfinite(group.numbers).all(axis=1)
        undefined[group.rows[~is_finite]] = True
    if undefined.any():
        name = _name(owners[int(np.argmax(undefined))])
        raise InputError(f"{name} holds a NaN or an infinite number: check its data")


def _linear_entries(rows: list[Terms]) -> tuple[Ints, Ints, Floats]:
    """The row, column and coefficient of each linear term."""
    columns = np.fromiter(chain.from_iterable(row.columns for row in rows), np.int64)
    coefficients = np.fromiter(chain.from_iterable(row.coefficients for row in rows), float)
    return np.repeat(np.arange(len(rows)), [len(x.columns) for x in rows]), columns, coefficients


def _groups(rows: list[Terms], sign: Floats) -> list[Group]:
    by_shape: dict[Shape, list[tuple[int, Term]]] = defaultdict(list)
    for row, terms in enumerate(rows):
        for term in terms.nonlinear:
            by_shape[term.shape].append((row, term))
    groups = []
    for shape, members in by_shape.items():
        row_index = np.array([row for row, _ in members])
        _, weights, columns, numbers = zip(*(term for _, term in members), strict=True)
        arrays = np.array(columns, np.int64), np.array(numbers, float)
        groups.append(Group(shape, row_index, sign[row_index] * weights, *arrays))
    return groups
