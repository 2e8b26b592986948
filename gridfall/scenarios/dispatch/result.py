"""A dispatch as users see it: verified, in their numbers and units, with its tables."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from gridfall.grid.contingency import contingencies
from gridfall.grid.data import Grid
from gridfall.grid.rows import rows_where
from gridfall.grid.topology import bridges
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.security.limits import Violation
from gridfall.scenarios.dispatch import advice, after_outages, tables, unsecurable, verdict
from gridfall.scenarios.dispatch.bound import lower_bound
from gridfall.scenarios.dispatch.islanding import (
    IslandingOutage,
    worst_islanding_outage,
)
from gridfall.scenarios.dispatch.verdict import Status
from gridfall.solvers.benders.outcome import Round
from gridfall.solvers.commitment.one_hour import margin_mw
from gridfall.solvers.solved import SolvedOpf

_MOST_LISTED = 1000  # violations in a summary
_FIRST_OUTAGES = 128  # are checked at once, for a model that is not secured; then ever more
_LEAST_EXCESS = 1e-5  # per unit. Ipopt may leave a binding limit of the intact grid this far out.


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch:
    """An operating point, how it was found, and what the check of its outages says.

    Attributes
    ----------
    status : str
        `optimal`, `feasible` (no claim on the cost), `insecure` (the point that violates least),
        `infeasible`, `iteration_limit`, `time_limit` or `failed`.
    message : str
        The verdict in words, with the worst violation.
    options : DispatchOptions
        Those under which it was found.
    grid : Grid
        The grid at the dispatch; as given, if there is none.
    has_point : bool
        Whether `grid` is at a point that was found, if only the one that violates least.
    cost : float or None
        The case's own cost of the outputs, in $/h. None without a point or without costs.
    secure : bool
        Whether a power flow of the intact grid and of every outage breaks no limit.
    margin_mw : float or None
        The spare capacity of the running units, in MW.
    outages_checked : int
        All of them for a secure model; for another, those up to the first violations.
    islanding_outages : tuple of int
        The branches whose loss splits the grid, which are outside the N-1 criterion.
    violations : pandas.DataFrame
        Each broken limit, worst first: its `outage`, `value`, `bound`, `excess` and their `unit`.
    generators : pandas.DataFrame
        Each unit's output and limits in MW and Mvar, and its cost in $/h.
    branches : pandas.DataFrame
        Each branch's flows in MW, Mvar and MVA, its ratings, and its `loading` as a share.
    buses : pandas.DataFrame
        Each bus's voltage in per unit, angle in degrees and, from an OPF, `price` in $/MWh.
    binding : pandas.DataFrame
        The network's limits that bind, with the $/h that easing each by one `unit` would save.
    redispatch : pandas.DataFrame
        The MW by which units are to move after each outage.
    history : pandas.DataFrame
        A row for each round of the solve, with its objective, violations, cuts and seconds.
    solved : object or None
        The solver's state, from which a mitigation starts. None if the dispatch was read back from
        a checkpoint. Its contents are internal; `model` gives the Pyomo model.
    study : Study or None
        What a result folder knows it by; None with a model of your own, or within a larger study.
    worst_islanding_outage : object or None
        Of the `islanding_outages`, the `branch` that loses most before any cascade: its `from_bus`,
        `to_bus` and `lost_mw`. None if there is no such branch, or no feasible dispatch.
    switching : pandas.DataFrame
        The shunts and taps that are to move after each outage, `before` and `after` in Mvar or as
        ratios. `secure` and `violations` are those after these moves.
    commitment_gap : float or None
        The gap of the MILP that chose the units, as a share of its objective. None without one.
    lower_bound : float or None
        With the option `bound`: a cost in $/h that no dispatch of these units can go under, if it
        survives the outages that this one does.
    gap : float or None
        The cost less the lower bound, as a share of the cost.
    bound_note : str
        The bound in words, with what it holds for; or why there is none.
    unsecurable : pandas.DataFrame
        Each `outage` that was given up: whether it is `proven` that no dispatch survives it, the
        least `shed_mw` of load after it, the `reason`, the outages that it `conflicts_with`, and
        its worst `violation`. With `skip_unsecurable`, `secure` says nothing of these.
    plain_cost : float or None
        The cost of the same units with no regard to outages, in $/h.
    advice : str
        If it is not what was asked for: the flags that would help, which end `message` too.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9")
    >>> result = gridfall.dispatch(grid, gridfall.DispatchOptions(model="dcopf"))
    >>> result.generators["output_mw"].round().tolist()
    [87.0, 134.0, 94.0]
    """

    status: Status
    message: str
    options: DispatchOptions
    grid: Grid
    has_point: bool
    cost: float | None
    secure: bool
    margin_mw: float | None
    outages_checked: int
    islanding_outages: tuple[int, ...]
    violations: pd.DataFrame
    generators: pd.DataFrame
    branches: pd.DataFrame
    buses: pd.DataFrame
    binding: pd.DataFrame
    redispatch: pd.DataFrame
    history: pd.DataFrame
    solved: SolvedOpf | None = None
    study: Study | None = None
    worst_islanding_outage: IslandingOutage | None = None
    switching: pd.DataFrame = field(default_factory=pd.DataFrame)
    commitment_gap: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    bound_note: str = ""
    unsecurable: pd.DataFrame = field(default_factory=pd.DataFrame)
    plain_cost: float | None = None
    advice: str = ""

    def __repr__(self) -> str:
        return f"<Dispatch {self.options.model} of {self.grid.name}: {self.message}>"

    @property
    def iterations(self) -> int:
        """The rounds that the solve took, over all commitments."""
        return len(self.history)

    @property
    def model(self) -> pyo.ConcreteModel | None:
        """The solved Pyomo model, with the last cuts in its block `security`; or None."""
        return self.solved.master.model if self.solved and self.solved.master else None

    @property
    def is_feasible(self) -> bool:
        """Whether a dispatch was found that meets the limits of the intact grid."""
        return self.status not in ("infeasible", "failed")

    @property
    def meets_request(self) -> bool:
        """Whether it is feasible, and secure too if the model is a secure one."""
        return self.is_feasible and (self.secure or not self.options.is_secured)

    @property
    def outside_criterion(self) -> str:
        """The outages that `secure` says nothing of, and the worst loss among them, in words."""
        return verdict.outside_criterion(
            self.grid, self.options, self.islanding_outages, self.worst_islanding_outage
        )

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints, with the worst 1,000 violations at most."""
        worst = self.worst_islanding_outage
        return {
            "model": self.options.model,
            "status": self.status,
            "message": self.message,
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "bound_note": self.bound_note,
            "secure": self.secure,
            "iterations": self.iterations,
            "margin_mw": self.margin_mw,
            "commitment_gap": self.commitment_gap,
            "outages_checked": self.outages_checked,
            "islanding_outages": list(self.islanding_outages),
            "worst_islanding_outage": None if worst is None else asdict(worst),
            "violation_count": len(self.violations),
            "violations": records(self.violations.head(_MOST_LISTED)),
            "switching": records(self.switching),
            "unsecurable": unsecurable.as_json(self.unsecurable),
            "plain_cost": self.plain_cost,
        }


def describe(solved: SolvedOpf, run: RunOptions) -> Dispatch:
    """Verify a solve's point, and put it into words and tables."""
    solved = solved.unpacked()
    outcome, options, grid, master = solved.outcome, solved.options, solved.point, solved.master
    has_point = outcome.grid is not None
    feasible = has_point and solved.injection_slopes is None  # Else it is the diagnosis's point.
    violations, checked = _verify(solved, run) if feasible else (outcome.violations, 0)
    listed = tables.violations(grid, violations)
    worst = tables.in_words(listed.iloc[0]) if violations else ""
    buses, branches = pd.DataFrame(), pd.DataFrame()
    if has_point:
        flows = options.formulation.power_flow(grid)
        buses, branches = flows.buses, flows.branches
    if master:
        buses = buses.assign(price=master.nodal_prices() / grid.base_mva)
    splitting = tuple(rows_where(bridges(grid)).tolist())
    worst_split = worst_islanding_outage(grid) if feasible else None
    outside = verdict.outside_criterion(grid, options, splitting, worst_split)
    switching = after_outages.switching_table(grid, after_outages.switching_after(solved, checked))
    moves = after_outages.switching_in_words(switching, is_secure=not violations)
    given_up = unsecurable.table(solved)
    message = (
        verdict.in_words(solved, worst, checked, given_up, moves, outside)
        if feasible
        else verdict.why_infeasible(solved, worst)
    )
    status = verdict.status(outcome, options, feasible, violations)
    if feasible and after_outages.has_local_pickups(solved):
        status = "feasible" if status == "optimal" else status
        message = f"{message} {after_outages.LOCAL_PICKUP}"
    bound = lower_bound(solved, feasible, is_optimal=status == "optimal")
    next_steps = ""
    if not feasible:
        next_steps = advice.for_infeasible(solved)
    elif violations and options.is_secured:
        next_steps = advice.for_insecure(solved, given_up, checked)
    return Dispatch(
        status=status,
        message=f"{message} {next_steps}".strip(),
        options=options,
        grid=grid,
        has_point=has_point,
        cost=solved.cost if has_point and grid.generators.cost else None,
        secure=feasible and not violations,
        margin_mw=margin_mw(grid) if has_point else None,
        outages_checked=checked,
        islanding_outages=splitting,
        worst_islanding_outage=worst_split,
        violations=listed,
        generators=tables.generators(grid),
        branches=branches,
        buses=buses,
        binding=tables.binding_limits(grid, master),
        redispatch=tables.redispatch(outcome.redispatch),
        switching=switching,
        unsecurable=given_up,
        plain_cost=outcome.plain_cost if feasible and grid.generators.cost else None,
        advice=next_steps,
        history=pd.DataFrame(outcome.rounds, columns=Round._fields),
        solved=solved,
        commitment_gap=solved.commitment_gap,
        lower_bound=bound.value,
        gap=bound.gap,
        bound_note=bound.note,
    )


def _verify(solved: SolvedOpf, run: RunOptions) -> tuple[list[Violation], int]:
    """Check the point by a power flow of its own, and its outages unless the loop has.

    A dispatch that was not meant to be secure is checked only until it is found not to be. Returns
    the violations and the number of outages checked.
    """
    grid, formulation = solved.point, solved.options.formulation
    violations = [v for v in formulation.check_intact(grid) if v.excess > _LEAST_EXCESS]
    outages = contingencies(grid, solved.options)
    if solved.options.is_secured:
        given_up = solved.outcome.given_up
        skipped = len(given_up.obstacles) if given_up and solved.options.skip_unsecurable else 0
        return violations + solved.outcome.violations, len(outages) - skipped
    check, checked = formulation.outage_check(grid, {}), 0
    while checked < len(outages) and not violations:
        some = outages[checked : 2 * checked + _FIRST_OUTAGES]
        violations = check.scan(some, run)
        checked += len(some)
    return violations, checked
