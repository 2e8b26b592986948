"""The Benders loop for an AC master, whose cuts hold only near the point where they were made.

Stage 1 is one round of cuts from the DC outage factors: more do not pay. Stage 2 checks the outages
by AC power flow, takes its cuts from the subproblems, and manages them as a bundle. On a large grid
it checks the suspect outages first, and the others only if those hold.
"""

import math
from collections.abc import Collection, Sequence

import pyomo.environ as pyo

from gridfall.grid.branch_model import admittances, branch_power
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models.secure_opf import holds_its_outages
from gridfall.options import RunOptions
from gridfall.parallel import SERIAL
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.security.checks import AcCheck, FactorCheck
from gridfall.powerflow.security.limits import Cut, Limit, Violation, beyond_slack, worst_limits
from gridfall.powerflow.security.watch import WORST, Watch
from gridfall.solvers.benders.ac_master import AcMaster
from gridfall.solvers.benders.bundle import BACK_OFF, Bundle, Trial
from gridfall.solvers.benders.loop import Benders, Checked
from gridfall.solvers.benders.master import Snapshot
from gridfall.solvers.benders.outcome import Ending
from gridfall.solvers.benders.subproblems import Subproblems

_WORTH_SCREENING = 1_000_000  # outages times buses: a smaller check is quicker than the master
_MOST_PARTIAL_CHECKS = 6  # in a row. By then other outages may have become the worst.
_FAR_EXCESS = 0.02  # pu: it takes a long step to remove a larger violation


class AcBenders(Benders):
    """The loop in its two stages."""

    master: AcMaster
    has_exact_cuts = False

    def __init__(self, master: AcMaster, outages: Sequence[Contingency]) -> None:
        super().__init__(master, outages)
        self._bundle: Bundle | None = None  # None in stage 1, and between runs
        self._watch = Watch(outages)
        self._partial_checks = 0  # since the last complete one
        self._far_cuts: list[Cut] = []  # that the last run knew, but its short steps did without

    @staticmethod
    def default_rounds(grid: Grid) -> int:
        """Return fewer rounds on a large grid, where each takes many seconds."""
        return max(28, min(100, 140_000 // len(grid.buses)))

    def leave_out(self, outages: Collection[Contingency]) -> None:
        """Check some outages no more, and watch only the others."""
        super().leave_out(outages)
        self._watch = Watch(self.outages)

    def go_back(self, solution: Snapshot, set_aside: set[Contingency]) -> None:
        """Return to an earlier solution, and free what the search held, such as power flows."""
        known = self.known_cuts()
        super().go_back(solution, set_aside)
        in_force = {cut.limit for cut in self.master.cuts}
        self._far_cuts = [cut for cut in known if cut.limit not in in_force]
        self._bundle, self.master.region = None, None

    def drop_cuts(self, outages: Collection[Contingency]) -> None:
        """Go on without the cuts of some outages, from the same centre."""
        super().drop_cuts(outages)
        if self._bundle:
            self._bundle.drop(outages)
            self.master.region = self._bundle.region()
        self.master.is_far = True
        if len(outages) >= WORST:  # They may be all that the watch knew of some element.
            self._partial_checks = _MOST_PARTIAL_CHECKS

    def known_cuts(self) -> list[Cut]:
        """Return the cuts in force, and those that only a short step does without."""
        if self._bundle:
            return self._bundle.known_cuts()
        cuts = [*self.master.cuts, *self._far_cuts]
        return [cut for cut in cuts if cut.limit.outage not in self.set_aside]

    def cuts_against(self, violations: Sequence[Violation]) -> list[Cut]:
        """Return cuts for the worst limits that each outage breaks at the master's point."""
        subproblems = self._subproblems(self._outage_check(), SERIAL)
        broken = beyond_slack(subproblems.aggregated(list(violations)), {})
        cuts = subproblems.cuts(worst_limits(broken, per_element=math.inf))
        return [cut.raised(BACK_OFF) for cut in cuts.values()]

    def _restart(self) -> None:
        self._bundle = Bundle(self.master.cuts) if self.master.cuts else None
        self.master.region, self.master.is_far = None, False

    def _resume(self, violations: list[Violation]) -> None:
        """The point becomes the centre, with a cut for each outage that it does not survive."""
        self._bundle = Bundle([*self.master.cuts, *self._far_cuts])
        self._bundle.drop(self.set_aside)
        subproblems = self._subproblems(self._outage_check(), SERIAL)
        violations = subproblems.aggregated(violations)
        self._step(subproblems, violations, worst_limits(violations, math.inf, per_outage=2))
        self.master.is_far, self._partial_checks = True, _MOST_PARTIAL_CHECKS

    def _use_all_cuts(self) -> None:
        if self._bundle:
            self.master.cuts, self.master.region = self._bundle.all_cuts(), None

    def _outage_check(self) -> AcCheck:
        check = super()._outage_check()
        assert isinstance(check, AcCheck)
        check.may_switch = frozenset(self.master.may_switch)
        return check

    def _check(self, run: RunOptions, is_first: bool, is_last: bool) -> Checked:
        if self._bundle is None:
            # A model with the outages' own equations has no use for DC cuts, which may be tighter.
            may_estimate = is_first and not is_last and not holds_its_outages(self.master.model)
            if may_estimate and (estimate := self._estimate(run)).violations:
                return estimate
            self._bundle = Bundle()
        check, violations, rest = self._outage_check(), [], self.outages
        is_large = len(self.outages) * len(self.master.grid.buses) >= _WORTH_SCREENING
        is_due = is_last or self._partial_checks >= _MOST_PARTIAL_CHECKS
        if is_large and self._watch.knows_the_worst and not is_due:
            suspects = self._watch.suspects(check) | {cut.limit.outage for cut in self.master.cuts}
            suspects -= self.set_aside
            first = [outage for outage in self.outages if outage in suspects]
            violations = self._watch.scan(check, first, run, self.set_aside)
            if beyond_slack(violations, self.master.slack()):
                self._partial_checks += 1
                return Checked(check, violations, is_complete=False)
            rest = [outage for outage in self.outages if outage not in suspects]
        self._partial_checks = 0
        return Checked(check, violations + self._watch.scan(check, rest, run, self.set_aside))

    def _estimate(self, run: RunOptions) -> Checked:
        """Move the AC flows by the DC outage factors."""
        point = self.master.point()
        flow, _ = branch_power(point, admittances(point.branches), point.buses.phasor_pu)
        estimate = FactorCheck(point, self.master.redispatch_mw(), DcNetwork(point), flow)
        return Checked(estimate, self.kept(estimate.scan(self.outages, run)), is_complete=False)

    def _add_cuts(self, found: Checked, iteration: int, run: RunOptions) -> Ending | None:
        if self._bundle is None:
            self.master.is_far = True
            return super()._add_cuts(found, iteration, run)
        assert isinstance(found.check, AcCheck)
        subproblems, near = self._subproblems(found.check, run), []
        if found.violations and self.master.options.subproblems == "compiled":
            near = [
                x for x in self._watch.near_limits(found.check) if x.outage not in self.set_aside
            ]
        ending = self._step(subproblems, subproblems.aggregated(found.violations), near)
        if ending and not found.is_complete:
            self._partial_checks = _MOST_PARTIAL_CHECKS
            return None
        return ending

    def _step(
        self, subproblems: Subproblems, violations: list[Violation], also_cut: Sequence[Limit]
    ) -> Ending | None:
        """Show the bundle the master's point, and give the master its next cuts and region."""
        master, bundle = self.master, self._bundle
        assert bundle is not None
        trial = Trial(
            controls=master.steps(),
            objective=float(master.objective.sense * pyo.value(master.objective)),
            scale=master.scale(),
            slack={x: s for x, s in master.slack().items() if x.outage not in self.set_aside},
            duals=master.security_duals(),
            violations=violations,
            subproblems=subproblems,
            price=master.price,
            also_cut=also_cut,
            more_cuts=self._more_cuts,
        )
        ending = bundle.update(trial)
        master.cuts, master.region = bundle.cuts(), bundle.region()
        unexpected = beyond_slack(violations, trial.slack)
        worst = max((v.excess - trial.slack.get(v.limit, 0.0) for v in unexpected), default=0.0)
        master.is_far = worst > _FAR_EXCESS or not bundle.is_centre(trial)
        return ending

    def _subproblems(self, check: AcCheck, run: RunOptions) -> Subproblems:
        return Subproblems(check, self.master.options, run, self.master.own_buses)
