"""Commit a day's units, and mend the schedule where short AC dispatches of its hours find fault."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridfall.grid.schedule import Day
from gridfall.options import DispatchOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.powerflow.security.limits import total_excess
from gridfall.scenarios.day_ahead.hours import ScheduledDay
from gridfall.scenarios.dispatch.repair import RepairLoop
from gridfall.solvers.benders.outcome import StoppingRule
from gridfall.solvers.commitment.cut_loop import Commitment, Schedule
from gridfall.solvers.commitment.feedback import feedback_from
from gridfall.solvers.commitment.hour_network import LEAST_EXCESS, Feedback
from gridfall.solvers.commitment.routing import warn_of_other_solvers
from gridfall.solvers.commitment.whole_day import DayMaster

_MOST_TRIALS = 4  # Each costs the day's MILP, and a probe of each hour that it changes.
_PROBE_ROUNDS = 4  # enough to show which limits a dispatch cannot keep
_EASY_EXCESS = 0.02  # per unit. Further rounds would remove this much from a limit with no cut yet.
_WORTH_MENDING = 0.7  # A new schedule must leave at most this share of the excess, to go on.


class _Probe(NamedTuple):
    """What a few rounds of an hour's dispatch show."""

    infeasible: bool
    excess: float
    feedback: Feedback


class _Trial(NamedTuple):
    """A schedule with a probe of each hour. Those that it left as they were keep their last."""

    schedule: Schedule
    probes: dict[int, _Probe]
    probed_anew: list[int]

    @property
    def excess(self) -> float:
        return sum(probe.excess for probe in self.probes.values())


class CommitDay(RepairLoop[_Trial]):
    """The repair loop of a day."""

    def __init__(self, day: Day, options: DispatchOptions, run: RunOptions) -> None:
        master = partial(DayMaster, rules=day.rules, options=options)
        deadline = StoppingRule.of(day.grids[0], options).deadline
        super().__init__(Commitment(day.grids, master, options, SERIAL, deadline), options)
        self._day, self._run = day, run
        self._out_of_time = False  # whether the time limit left a schedule unmended
        warn_of_other_solvers(day.grids[0], options)

    def solve(self) -> Schedule:
        """Return the best schedule. In DC the commitment's own network is the true one."""
        first = self.first_schedule()
        if not self.options.formulation.has_losses:
            return first
        best = self.repair(first).schedule
        return best._replace(out_of_time=best.out_of_time or self._out_of_time)

    def dispatch(self, schedule: Schedule) -> _Trial:
        """Probe the hours that have other units than last time, or were infeasible then."""
        hours = list(range(len(self._day.hours)))
        probes: dict[int, _Probe] = {}
        if self.trials:
            last, probes, _ = self.trials[-1]
            is_changed = np.any(schedule.running != last.running, axis=1)
            hours = [t for t in hours if is_changed[t] or probes[t].infeasible]
        rounds = min(_PROBE_ROUNDS, self.options.max_iterations or _PROBE_ROUNDS)
        options = replace(self.options, max_iterations=rounds)
        probe = partial(_probe, ScheduledDay(self._day, schedule, options))
        found = spread(probe, hours, self._run, "Try the schedule in AC")
        return _Trial(schedule, probes | dict(zip(hours, found, strict=True)), hours)

    def feedback(self, trial: _Trial) -> dict[int, Feedback]:
        """Mend every hour with a fault, or only infeasible ones once more units stop paying."""
        if len(self.trials) + 1 >= _MOST_TRIALS:
            return {}
        best = min(self.trials, key=self.rank, default=None)
        has_stalled = best is not None and trial.excess > _WORTH_MENDING * best.excess
        probes = {t: trial.probes[t] for t in trial.probed_anew}
        faults = {
            t: probe.feedback
            for t, probe in probes.items()
            if probe.infeasible or (probe.feedback.cuts and not has_stalled)
        }
        self._out_of_time = bool(faults) and time.monotonic() > self.commitment.deadline
        return {} if self._out_of_time else faults

    def rank(self, trial: _Trial) -> tuple[float, ...]:
        """Prefer fewer infeasible hours, then less excess."""
        return sum(probe.infeasible for probe in trial.probes.values()), trial.excess


def _probe(scheduled: ScheduledDay, t: int) -> _Probe:
    solved = scheduled.solve(t, SERIAL)
    violations, slack = solved.outcome.violations, solved.outcome.slack
    if solved.has_solution:  # The rounds that a probe lacks would remove all but the slack.
        violations = [
            v for v in violations if slack.get(v.limit, v.excess - _EASY_EXCESS) > LEAST_EXCESS
        ]
    feedback = feedback_from(solved, violations, scheduled.day.grids[t], peak_excess={})
    return _Probe(not solved.has_solution, total_excess(violations), feedback)
