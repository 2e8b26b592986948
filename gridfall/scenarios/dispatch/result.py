"""A dispatch as users see it: verified, in their numbers and units, with its tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from gridfall.grid.contingency import INTACT, contingencies
from gridfall.grid.data import Grid
from gridfall.grid.topology import bridges
from gridfall.io.json import records
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.result import PowerFlow, at_voltages, dc_power_flow
from gridfall.powerflow.security.checks import intact_violations
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.scenarios.dispatch import tables
from gridfall.solvers.benders.loop import exact_check
from gridfall.solvers.benders.outcome import Outcome, Round
from gridfall.solvers.commitment.one_hour import margin_mw
from gridfall.solvers.point import bus_voltages
from gridfall.solvers.solved import SolvedOpf

Status = Literal[
    "optimal", "feasible", "insecure", "infeasible", "iteration_limit", "time_limit", "failed"
]

_MOST_LISTED = 1000
_OUTAGES_PER_LOOK = 128


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch:
    """An operating point, how it was found, and what the check of its outages says."""

    status: Status
    message: str
    options: DispatchOptions
    grid: Grid  # at the dispatch; as given, if there is none
    has_point: bool
    cost: float | None
    secure: bool
    margin_mw: float | None
    outages_checked: int
    islanding_outages: tuple[int, ...]  # outside the N-1 criterion
    violations: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    buses: pd.DataFrame
    binding: pd.DataFrame
    redispatch: pd.DataFrame
    history: pd.DataFrame
    solved: SolvedOpf | None = None

    def __repr__(self) -> str:
        return f"<Dispatch {self.options.model} of {self.grid.name}: {self.message}>"

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def model(self) -> pyo.ConcreteModel | None:
        """The solved Pyomo model, with the last cuts in its block `security`."""
        return self.solved.loop.master.model if self.solved and self.solved.loop else None

    @property
    def is_feasible(self) -> bool:
        return self.status not in ("infeasible", "failed")

    @property
    def meets_request(self) -> bool:
        """Feasible, and secure too if the model is a secure one."""
        return self.is_feasible and (self.secure or not self.options.is_secured)

    def summary(self) -> dict[str, Any]:
        return {
            "model": self.options.model,
            "status": self.status,
            "message": self.message,
            "cost": self.cost,
            "secure": self.secure,
            "iterations": self.iterations,
            "margin_mw": self.margin_mw,
            "outages_checked": self.outages_checked,
            "islanding_outages": list(self.islanding_outages),
            "violation_count": len(self.violations),
            "violations": records(self.violations.head(_MOST_LISTED)),
        }


def describe(solved: SolvedOpf, run: RunOptions) -> Dispatch:
    outcome, options = solved.outcome, solved.options
    grid = outcome.grid or solved.problem
    feasible = outcome.grid is not None and solved.injection_slopes is None
    violations, checked = _verify(solved, options, run) if feasible else (outcome.violations, 0)
    status = _status(outcome, options, feasible, violations)
    flows = flows_at(grid, options) if outcome.grid else PowerFlow(pd.DataFrame(), pd.DataFrame())
    generators, listed = tables.generators(grid), tables.violations(grid, violations)
    master = solved.loop.master if solved.loop else None
    worst = tables.in_words(listed.iloc[0]) if violations else ""
    message = _verdict(solved, worst, checked) if feasible else _why_infeasible(solved, worst)
    return Dispatch(
        status=status,
        message=message,
        options=options,
        grid=grid,
        has_point=outcome.grid is not None,
        cost=float(generators["cost"].sum()) if outcome.grid and grid.generators.cost else None,
        secure=feasible and not violations,
        margin_mw=margin_mw(grid) if outcome.grid else None,
        outages_checked=checked,
        islanding_outages=tuple((np.flatnonzero(bridges(grid)) + 1).tolist()),
        violations=listed,
        generators=generators,
        branches=flows.branches,
        buses=flows.buses.assign(price=tables.prices(master)) if master else flows.buses,
        binding=tables.binding_limits(master),
        redispatch=tables.redispatch(outcome.redispatch),
        history=pd.DataFrame(outcome.rounds, columns=Round._fields),
        solved=solved,
    )


def flows_at(grid: Grid, options: DispatchOptions) -> PowerFlow:
    return at_voltages(grid, bus_voltages(grid)) if options.is_ac else dc_power_flow(grid)


def _verify(
    solved: SolvedOpf, options: DispatchOptions, run: RunOptions
) -> tuple[list[Violation], int]:
    """Check the point by a power flow of its own, and its outages unless the loop has.

    A dispatch that was not meant to be secure is checked only until it is found not to be.
    """
    outcome, grid = solved.outcome, solved.outcome.grid
    assert grid is not None
    if options.is_ac:
        state = AcNetwork(grid).base
        flow = np.maximum(np.abs(state.from_power[0]), np.abs(state.to_power[0]))
        intact = intact_violations(grid, flow, np.abs(state.voltage[0]))
        if not state.converged[0]:
            intact = [Violation(Limit(INTACT, "no power flow"), np.nan, np.nan)]
    else:
        intact = intact_violations(
            grid, flows_at(grid, options).branches["flow_mva"].to_numpy() / grid.base_mva
        )
    violations = [v for v in intact if v.excess > 1e-5]
    outages = contingencies(grid, options)
    if options.is_secured:
        return violations + outcome.violations, len(outages)
    check, checked = exact_check(grid, {}, options), 0
    while checked < len(outages) and not violations:
        some = outages[checked : 2 * checked + _OUTAGES_PER_LOOK]
        violations, checked = check.scan(some, run), checked + len(some)
    return violations, checked


def _status(
    outcome: Outcome, options: DispatchOptions, feasible: bool, violations: Sequence[Violation]
) -> Status:
    if not feasible:
        return "infeasible" if outcome.ending == "infeasible" else "failed"
    if outcome.ending == "iteration_limit" or outcome.ending == "time_limit":
        return outcome.ending
    if options.is_secured and violations:
        return "insecure"
    if outcome.ending == "converged" and options.model != "proportional":
        return "optimal"
    return "feasible"


def _verdict(solved: SolvedOpf, worst: str, checked: int) -> str:
    outcome, options = solved.outcome, solved.options
    stops = {
        "iteration_limit": "The iteration limit was reached",
        "time_limit": "The time limit was reached",
        "given up": "The search was ended early",
        "unproven": f"Branch and bound stopped with a gap of {outcome.gap:.2%}",
        "stalled": "The search stalled, as its trust region collapsed or its last steps failed",
    }
    sentences = []
    if solved.commitment_note:
        sentences.append(solved.commitment_note)
    elif outcome.ending != "converged":
        stop = stops.get(outcome.ending, f"The solver stopped ({outcome.message})")
        sentences.append(f"{stop}, and this is the best point so far.")
    elif worst and options.is_secured:
        sentences.append("No secure dispatch was found, and this one violates least.")
    flows = options.formulation.network
    secure = f"Secure against all {checked:,} outages, by {flows} power flow."
    sentences.append(f"Not secure: {worst}." if worst else secure)
    if band := solved.margin_band_mw:
        sentences.append(
            f"No commitment found has a margin of {band[0]:,.1f} to {band[1]:,.1f} MW."
        )
    return " ".join(sentences)


def _why_infeasible(solved: SolvedOpf, worst: str) -> str:
    outcome = solved.outcome
    if outcome.ending == "unbounded":
        return "The model is unbounded: its objective improves without end. Bound its variables."
    if solved.commitment_note:
        found = f": {worst}" if worst else ""
        return f"{solved.commitment_note} Those that it chose have no dispatch{found}."
    if outcome.ending != "infeasible":
        return f"The solver failed to find a dispatch ({outcome.message})."
    if solved.injection_slopes is None:  # It was plain before any OPF was tried.
        stuck_on = any(v.limit.kind == "minimum output" for v in outcome.violations)
        hint = " With a margin, units may be switched off." if stuck_on else ""
        return f"No feasible dispatch: {outcome.message or worst}.{hint}"
    if not worst:
        return f"The model has no feasible point ({outcome.message})."
    return f"No feasible dispatch: at the point that violates least, {worst}."
