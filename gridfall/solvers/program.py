"""A Pyomo model as arrays, for HiGHS and Ipopt. Only what changed is translated again."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gridfall.arrays import Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.models.data import Model
from gridfall.solvers.terms import Columns, Shape, Term, Terms

Status = Literal["optimal", "infeasible", "stopped", "failed"]


class Group(NamedTuple):
    """All the nonlinear terms of one shape, one per row of each array."""

    shape: Shape
    rows: Ints
    weights: Floats
    columns: Ints
    numbers: Floats


@dataclass(frozen=True)
class Program:
    """Minimise row 0 subject to bounds on the other rows and on the variables.

    Each row is its constant, plus `matrix` times the variables, plus its terms in `groups`.
    """

    variables: list[Any]
    constraints: list[Any]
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


class Result(NamedTuple):
    """What a back end found. A dual is the rise in the objective per unit rise of a bound."""

    status: Status
    message: str
    x: Floats
    row_duals: Floats
    bound_duals: Floats
    iterations: int = 0


def active_objective(model: Model) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"a model needs one active objective, not {len(objectives)}")
    return objectives[0]


class Translator:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._columns = Columns()
        self._known: dict[int, tuple[Any, Terms]] = {}

    def program(self) -> Program:
        objective = active_objective(self._model)
        constraints = list(self._model.component_data_objects(pyo.Constraint, active=True))
        bounded = [constraint.to_bounded_expression(True) for constraint in constraints]
        bodies = [objective.expr, *(body for _, body, _ in bounded)]
        owners = [objective, *constraints]
        self._known = {
            id(owner): self._terms(owner, body) for owner, body in zip(owners, bodies, strict=True)
        }
        rows = [terms for _, terms in self._known.values()]

        sign = np.ones(len(rows))
        sign[0] = objective.sense
        counts = [len(row.columns) for row in rows]
        columns = np.fromiter(chain.from_iterable(row.columns for row in rows), np.int64)
        coefficients = np.fromiter(chain.from_iterable(row.coefficients for row in rows), float)
        groups = _groups(rows, sign)
        # Number the variables as this program meets them, whatever earlier ones did.
        met = np.concatenate([columns, *(group.columns.ravel() for group in groups)])
        used = met[np.sort(np.unique(met, return_index=True)[1])]
        renumbered = np.zeros(len(self._columns.variables), np.int64)
        renumbered[used] = np.arange(len(used))
        variables = [self._columns.variables[column] for column in used]
        row_of = np.repeat(np.arange(len(rows)), counts)
        entries = sign[row_of] * coefficients, (row_of, renumbered[columns])
        lower, upper = _bounds([(v.value, v.value) if v.fixed else v.bounds for v in variables])
        row_lower, row_upper = _bounds([(low, high) for low, _, high in bounded])
        return Program(
            variables=variables,
            constraints=constraints,
            sense=int(sign[0]),
            matrix=sparse.csr_array(entries, shape=(len(rows), len(used))),
            constants=sign * [row.constant for row in rows],
            groups=[g._replace(columns=renumbered[g.columns]) for g in groups],
            lower=lower,
            upper=upper,
            start=np.clip([v.value or 0.0 for v in variables], lower, upper),
            integer=np.array([not v.is_continuous() for v in variables], bool) & (lower < upper),
            row_lower=row_lower,
            row_upper=row_upper,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Translator, (self._model,)  # What is known goes by id, which a copy does not keep.

    def _terms(self, owner: Any, body: Any) -> tuple[Any, Terms]:
        known = self._known.get(id(owner))
        if known and known[0] is owner.expr and known[1].is_current():
            return known
        return owner.expr, Terms(body, self._columns)


def _groups(rows: list[Terms], sign: Floats) -> list[Group]:
    by_shape: dict[Shape, list[tuple[int, Term]]] = defaultdict(list)
    for row, terms in enumerate(rows):
        for term in terms.nonlinear:
            by_shape[term.shape].append((row, term))
    groups = []
    for shape, members in by_shape.items():
        row_of = np.array([row for row, _ in members])
        _, weights, columns, numbers = zip(*(term for _, term in members), strict=True)
        arrays = np.array(columns, np.int64), np.array(numbers, float)
        groups.append(Group(shape, row_of, sign[row_of] * weights, *arrays))
    return groups


def _bounds(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
