"""A solved optimal power flow, and the one way to solve it again."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cloudpickle

from gridfall.arrays import Complexes, Flags
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, RunOptions
from gridfall.options.operation import ShuntsSwitchedByDefault
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import Extension, Master, Snapshot, cost_of
from gridfall.solvers.benders.outcome import Ending, Outcome, StoppingRule
from gridfall.solvers.benders.securing import secure


class _PackedLoop:
    """A loop as bytes, which are a fraction of its size and cross to a worker as they are."""

    def __init__(self, loop: Benders) -> None:
        self._bytes = cloudpickle.dumps(loop)
        self._scratch: tuple[Benders, Snapshot] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scratch": None}

    def copy(self) -> Benders:
        """Return a loop of the caller's own."""
        loop: Benders = pickle.loads(self._bytes)  # Our own bytes, made in __init__.
        return loop

    def scratch(self) -> Benders:
        """Return the same copy each time, put back at its solution. That saves unpickling."""
        if self._scratch is None:
            loop = self.copy()
            self._scratch = loop, loop.master.snapshot()
        loop, solution = self._scratch
        loop.master.restore(solution)
        return loop


class _DeferredLoop(_PackedLoop):
    """A loop that was not kept. If it is ever needed, its solve is repeated."""

    def __init__(self, repeat: "Callable[[], SolvedOpf | None]") -> None:
        self._repeat = repeat
        self._scratch = None

    @cached_property
    def _bytes(self) -> bytes:
        solved = self._repeat()
        assert solved is not None and solved.has_solution, "the same solve has the same outcome"
        return bytes(cloudpickle.dumps(solved.unpacked().loop))


@dataclass(frozen=True)
class SolvedOpf:
    """What a solve left behind, whether or not it found a dispatch."""

    problem: Grid
    options: DispatchOptions
    outcome: Outcome
    loop: Benders | _PackedLoop | None = None  # None unless its model holds a solution
    injection_slopes: Complexes | None = None  # of an infeasible problem's total violation
    margin_note: str = ""  # why the margin is outside its band, or what the band costs
    commitment_note: str = ""  # why a better choice of units may have been missed
    is_users_model: bool = False  # whether it was given its model, and so cannot build another
    committable: Flags | None = None  # the units that a commitment chose among
    commitment_gap: float | None = None  # of the MILP that chose them, as a share of its objective

    @property
    def has_solution(self) -> bool:
        """Whether the model holds a solution, secure or not, and so can be solved again."""
        return self.loop is not None

    @property
    def master(self) -> Master | None:
        """The solved model and its duals, to be read. None if there is none, or it is packed."""
        return self.loop.master if isinstance(self.loop, Benders) else None

    @property
    def point(self) -> Grid:
        """The grid at the dispatch that was found; as it was given, if none was."""
        return self.outcome.grid or self.problem

    @property
    def cost(self) -> float:
        """The case's own cost of that dispatch in $/h, whatever the objective was."""
        return cost_of(self.point)

    def problem_with_switched_shunts(self) -> tuple[Grid, DispatchOptions] | None:
        """Return the next problem to try, if this one failed with shunts fixed only by default."""
        grid, options = self.problem, self.options
        has_shunts = options.formulation.has_voltage_controls and grid.buses.shunt_mvar.any()
        if self.has_solution or not has_shunts or options.switched_shunts is not None:
            return None
        note = "The shunts are switched, since no dispatch was feasible with them fixed."
        switched = replace(options, switched_shunts=True)
        return grid.noting(note), ShuntsSwitchedByDefault(**vars(switched))

    def with_unfinished_commitment(self, out_of_time: bool = False) -> "SolvedOpf":
        """Withdraw the claims about the choice of units: that it is best, or that none works."""
        ending: Ending = "time_limit" if out_of_time else "iteration_limit"
        what = "time" if out_of_time else "rounds"
        note = f"The commitment ran out of {what}, so other units may do better."
        return replace(self, outcome=replace(self.outcome, ending=ending), commitment_note=note)

    def packed(self) -> "SolvedOpf":
        """Return the form to keep, to send to workers, or to solve again many times."""
        if isinstance(self.loop, Benders):
            return replace(self, loop=_PackedLoop(self.loop))
        return self

    def with_deferred_model(self, repeat: "Callable[[], SolvedOpf | None]") -> "SolvedOpf":
        """Return a packed form of a solve that kept no model. `repeat` solves again, and keeps it.

        Of many solutions few are ever read in full, and packing one can take longer than its solve.
        """
        return replace(self, loop=_DeferredLoop(repeat))

    def unpacked(self) -> "SolvedOpf":
        """Return the form that has a `master`."""
        if isinstance(self.loop, _PackedLoop):
            return replace(self, loop=self.loop.copy())
        return self

    def solve_again(
        self,
        stop: StoppingRule,
        run: RunOptions,
        *,
        flow_limits_mw: Mapping[int, float] | None = None,
        extension: Extension | None = None,
        give_up: Callable[[Outcome], bool] = lambda _: False,
        keep_model: bool = True,
        in_place: bool = False,
    ) -> "SolvedOpf":
        """Solve a copy of the model, from this solution and its security cuts.

        This solution stays as it is, so every call on it starts from the same point. The new one is
        secured against the same outages, and can itself be solved again. Flow limits and an
        extension replace any that this solution had. With neither, the search resumes, and this
        point is the one to beat.

        Parameters
        ----------
        stop
            The most rounds and time.
        run
            Where the checks of the outages run.
        flow_limits_mw
            Further limits on the intact flows, by branch row; in AC they are in MVA. One that
            cannot be met keeps some `outcome.slack`, under the limit `shifted(position)`.
        extension
            Further variables, constraints and a term of the objective.
        give_up
            Is shown the outcome after each round, and ends the search by returning True.
        keep_model
            False returns only the outcome, without a model. A packed solution then reuses one copy
            for all calls that only set flow limits, which is faster.
        in_place
            True solves the very model of an unpacked solution, which saves copying it. This
            solution's `master` is then the new one's.

        Returns
        -------
        SolvedOpf
            Its `outcome.grid` is None if the changed model has no solution.
        """
        resumes = flow_limits_mw is None and extension is None
        loop = self.loop if in_place else self.packed().loop
        assert loop is not None, "only a model with a solution can be solved again"
        if isinstance(loop, _PackedLoop):
            loop = loop.copy() if keep_model or extension or resumes else loop.scratch()
        if resumes:
            outcome = secure(loop, stop, run, give_up, to_beat=self.outcome)
        else:
            with loop.master.changed(flow_limits_mw or {}, extension):
                outcome = loop.solve(stop, run, give_up)
            outcome.given_up = self.outcome.given_up
        is_kept = keep_model and outcome.grid is not None
        return replace(self, outcome=outcome, loop=loop if is_kept else None)
