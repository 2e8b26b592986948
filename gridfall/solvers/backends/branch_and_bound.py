"""Branch and bound, for the discrete choices that a back end cannot make itself.

HiGHS has no special ordered sets, and Ipopt has no integers either. Branching needs no big-M, so a
set's variables need no bounds. The search is exact if the relaxations are convex. Under the AC
equations they are not, and the optimum is a local one like any other there.
"""

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.solvers.backends.program import OrderedSet, Program, Result

GAP = 1e-5  # A node that cannot gain this share of the objective is left unexplored.
MOST_NODES = 2000  # Each is a whole solve, so more would take many minutes.
_LEAK = 1e-4  # Rounding a point may cost this share of the objective: the gap that HiGHS allows.
_ZERO = 1e-6  # A value this near zero or a whole number counts as it, as in HiGHS.

Solve = Callable[[Program], Result]


@dataclass(order=True)
class _Node:
    bound: float  # its parent's objective
    program: Program = field(compare=False)


def solve_discrete(program: Program, solve: Solve, deadline: float = math.inf) -> Result:
    """The best point that meets the integers and the ordered sets.

    Its duals are those of a last solve with the discrete choices fixed, so they are prices. If
    nodes are left unexplored or unsolved, its `gap` says how much better a point there could be.
    Past `deadline`, a reading of time.monotonic, the search ends as soon as it has a point.
    """
    search = _Search(solve)
    waiting: list[_Node] = []
    children = [_Node(-math.inf, program)]
    for _ in range(MOST_NODES):
        if not children and not (waiting and waiting[0].bound < search.cutoff):
            break
        if search.is_stopped or (search.incumbent and time.monotonic() > deadline):
            break
        for child in children[1:]:
            heapq.heappush(waiting, child)
        # Go on with the nearer child, which finds a first incumbent soon.
        children = search.explore(children[0] if children else heapq.heappop(waiting))
    return search.result([*children, *waiting])


class _Search:
    """The incumbent, and what may still hold a better point although it is not open."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve
        self.incumbent: Result | None = None
        self.cutoff = math.inf  # a node must be under this to be worth exploring
        self.is_stopped = False
        self._failure: Result | None = None
        self._unproven: list[float] = []  # the bounds of nodes that failed or were cut short

    def explore(self, node: _Node) -> list[_Node]:
        """Solve a node, and return its children."""
        result = self._solve(node.program)
        if result.gap:
            self._unproven.append(result.objective - result.gap * (abs(result.objective) or 1))
        if result.status == "optimal" and result.objective < self.cutoff:
            children = _branches(node.program, result.x, _ZERO) or self._round(node.program, result)
            return [_Node(result.objective, child) for child in children]
        if result.status == "unbounded" and (halves := _halves_of_a_set(node.program)):
            return [_Node(-math.inf, half) for half in halves]  # A set may be all that bounds it.
        if result.status not in ("optimal", "infeasible"):
            self.is_stopped = result.status == "stopped"
            if self.is_stopped or self._failure is None:
                self._failure = result
            self._unproven.append(node.bound)
        return []

    def _round(self, program: Program, relaxed: Result) -> list[Program]:
        """Take a point that is all but discrete. Return branches if it leaned on the tolerance."""
        fixed = self._solve(_with_choices_fixed(program, relaxed.x))
        most = relaxed.objective + _LEAK * abs(relaxed.objective) + _ZERO
        children = []
        if fixed.status != "optimal" or fixed.objective > most:  # as with a large M times 1e-7
            children = _branches(program, relaxed.x, 0.0)
        if fixed.status != "optimal" and not children:
            fixed = relaxed
        best = self.incumbent.objective if self.incumbent else math.inf
        if fixed.status == "optimal" and fixed.objective < best:
            self.incumbent = fixed
            self.cutoff = fixed.objective - GAP * abs(fixed.objective) - 1e-9
        return children

    def result(self, open_nodes: list[_Node]) -> Result:
        """The incumbent with its gap, or why there is none."""
        best = self.incumbent
        if best:
            bound = min([best.objective, *self._unproven, *(node.bound for node in open_nodes)])
            gap = (best.objective - bound) / (abs(best.objective) or 1)
            return best._replace(gap=gap if gap > 2 * GAP else 0.0)
        if self._failure:
            return self._failure
        if open_nodes:
            message = f"branch and bound found no point in {MOST_NODES:,} nodes"
            return Result("failed", message)
        if self._unproven:
            return Result("stopped", "branch and bound was stopped before its first point")
        return Result("infeasible", "Infeasible")


def _branches(program: Program, x: Floats, tolerance: float) -> list[Program]:
    """Two programs that exclude x, the nearer first; an empty list if x needs no branching."""
    program = replace(program, start=x)
    fraction = np.abs(x - np.round(x)) * (program.integer & (program.lower < program.upper))
    if fraction.max(initial=0) > tolerance:
        return _either_side(program, int(np.argmax(fraction)))
    violations = [np.abs(x[_outside(each, x)]).max(initial=0) for each in program.ordered_sets]
    if max(violations, default=0) > tolerance:
        ordered = program.ordered_sets[int(np.argmax(violations))]
        return _either_part(program, ordered, np.abs(x[ordered.columns]))
    return []


def _either_side(program: Program, column: int) -> list[Program]:
    """An integer at most the floor of its value, or at least the ceiling."""
    value = program.start[column]
    upper, lower = program.upper.copy(), program.lower.copy()
    upper[column], lower[column] = math.floor(value), math.ceil(value)
    down, up = replace(program, upper=upper), replace(program, lower=lower)
    return [down, up] if value - math.floor(value) < 0.5 else [up, down]


def _either_part(program: Program, ordered: OrderedSet, size: Floats) -> list[Program]:
    """Beale and Tomlin's split at the centre of the sizes: zeros to its right, or to its left."""
    used = np.flatnonzero(size)
    centre = float(np.arange(len(size)) @ size / size.sum())
    # The right part starts here, and the left part ends level - 1 members later.
    split = int(np.clip(round(centre), used[0] + 1, used[-1] - ordered.level + 1))
    end = split + ordered.level - 1
    left, right = _zeroed(program, ordered.columns[end:]), _zeroed(program, ordered.columns[:split])
    return [left, right] if size[:end].sum() >= size[split:].sum() else [right, left]


def _halves_of_a_set(program: Program) -> list[Program]:
    """Split the first set that still leaves a choice, where there is no point to go by."""
    for ordered in program.ordered_sets:
        is_open = (program.lower[ordered.columns] != 0) | (program.upper[ordered.columns] != 0)
        used = np.flatnonzero(is_open)
        if len(used) and used[-1] - used[0] >= ordered.level:
            return _either_part(program, ordered, is_open.astype(float))
    return []


def _outside(ordered: OrderedSet, x: Floats) -> Ints:
    """The columns of a set but for the adjacent ones that hold most, which may be nonzero."""
    size = np.abs(x[ordered.columns])
    starts = range(max(1, len(size) - ordered.level + 1))
    first = max(starts, key=lambda start: size[start : start + ordered.level].sum())
    return np.delete(ordered.columns, slice(first, first + ordered.level))


def _zeroed(program: Program, columns: Ints) -> Program:
    """A variable whose bounds leave out zero gets crossed ones, so that the node is infeasible."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns], upper[columns] = lower[columns].clip(min=0), upper[columns].clip(max=0)
    return replace(program, lower=lower, upper=upper)


def _with_choices_fixed(program: Program, x: Floats) -> Program:
    for ordered in program.ordered_sets:
        program = _zeroed(program, _outside(ordered, x))
    return replace(
        program,
        lower=np.where(program.integer, np.round(x), program.lower),
        upper=np.where(program.integer, np.round(x), program.upper),
        start=x,
        integer=np.zeros_like(program.integer),
        ordered_sets=[],
    )
