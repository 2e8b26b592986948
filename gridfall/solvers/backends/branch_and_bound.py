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
MOST_NODES = 2000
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
    best: Result | None = None
    unsolved: list[tuple[float, Result]] = []
    unfinished: list[float] = []  # the bounds of nodes whose own search was stopped
    waiting: list[_Node] = []
    diving: _Node | None = _Node(-math.inf, program)
    for _ in range(MOST_NODES):
        cutoff = best.objective - GAP * abs(best.objective) - 1e-9 if best else math.inf
        if diving is None and not (waiting and waiting[0].bound < cutoff):
            break
        if best and time.monotonic() > deadline:
            break
        node, diving = diving or heapq.heappop(waiting), None
        result = solve(node.program)
        if result.status == "stopped":
            unsolved.insert(0, (node.bound, result))
            break
        if result.status == "infeasible":
            continue
        if result.gap:
            unfinished.append(result.objective - result.gap * (abs(result.objective) or 1))
        if result.status == "unbounded" and (children := _halves_of_a_set(node.program)):
            bound = -math.inf  # A set may be all that bounds the objective.
        elif result.status != "optimal":
            unsolved.append((node.bound, result))
            continue
        elif result.objective >= cutoff:
            continue
        elif children := _branches(node.program, result.x, _ZERO):
            bound = result.objective
        else:
            bound, fixed = result.objective, solve(_with_choices_fixed(node.program, result.x))
            if fixed.status != "optimal" or fixed.objective > bound + _LEAK * abs(bound) + _ZERO:
                # The point leaned on the tolerance, as with a large M times a binary of 1e-7.
                children = _branches(node.program, result.x, 0.0)
            if fixed.status != "optimal" and not children:
                fixed = result
            if fixed.status == "optimal" and (best is None or fixed.objective < best.objective):
                best = fixed
        if children:  # Go on with the nearer one, which finds a first answer soon.
            diving = _Node(bound, children[0])
            for child in children[1:]:
                heapq.heappush(waiting, _Node(bound, child))
    open_nodes = waiting if diving is None else [diving, *waiting]
    if best is not None:
        bounds = [node.bound for node in open_nodes] + [bound for bound, _ in unsolved] + unfinished
        gap = (best.objective - min(bounds, default=best.objective)) / (abs(best.objective) or 1)
        return best._replace(gap=gap if gap > 2 * GAP else 0.0)
    if unsolved:
        return unsolved[0][1]
    if open_nodes:
        return Result.unsolved("failed", f"branch and bound found no point in {MOST_NODES:,} nodes")
    if unfinished:
        return Result.unsolved("stopped", "branch and bound was stopped before it found a point")
    return Result.unsolved("infeasible", "Infeasible")


def _branches(program: Program, x: Floats, tolerance: float) -> list[Program]:
    """Two programs that exclude x, the nearer first; an empty list if x needs no branching."""
    program = replace(program, start=x)
    fraction = np.abs(x - np.round(x)) * (program.integer & (program.lower < program.upper))
    if fraction.max(initial=0) > tolerance:
        return _either_side(program, int(np.argmax(fraction)))
    strays = [_stray(ordered, x) for ordered in program.ordered_sets]
    if max(strays, default=0) > tolerance:
        ordered = program.ordered_sets[int(np.argmax(strays))]
        size = np.abs(x[ordered.columns])
        return _either_part(program, ordered, size)
    return []


def _either_side(program: Program, column: int) -> list[Program]:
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
    for ordered in program.ordered_sets:
        is_open = (program.lower[ordered.columns] != 0) | (program.upper[ordered.columns] != 0)
        used = np.flatnonzero(is_open)
        if len(used) and used[-1] - used[0] >= ordered.level:
            return _either_part(program, ordered, is_open.astype(float))
    return []


def _window(ordered: OrderedSet, x: Floats) -> slice:
    """The adjacent members that hold most."""
    size = np.abs(x[ordered.columns])
    starts = range(max(1, len(size) - ordered.level + 1))
    first = max(starts, key=lambda start: size[start : start + ordered.level].sum())
    return slice(first, first + ordered.level)


def _outside(ordered: OrderedSet, x: Floats) -> Ints:
    return np.delete(ordered.columns, _window(ordered, x))


def _stray(ordered: OrderedSet, x: Floats) -> float:
    """How far x is from meeting the set: its largest member outside the window."""
    return float(np.abs(x[_outside(ordered, x)]).max(initial=0))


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
