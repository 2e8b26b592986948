"""The repair loop of a commitment: commit, dispatch, learn from the dispatch, and commit again.

A commitment sees only a DC network, so the AC dispatch of its units may miss the margin or break
limits. One loop mends that for an hour and for a day. They differ in how a schedule is tried, and
in when another is worth its time.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, TypeVar

from gridfall.options import DispatchOptions
from gridfall.solvers.commitment.cut_loop import Commitment, Schedule
from gridfall.solvers.commitment.hour_network import Feedback

Trial = TypeVar("Trial")  # a schedule, as its dispatch has shown it to be


class RepairLoop(ABC, Generic[Trial]):
    """Tries schedules until no dispatch has anything more to tell the commitment."""

    def __init__(self, commitment: Commitment, options: DispatchOptions) -> None:
        self.commitment = commitment
        self.options = options
        self.trials: list[Trial] = []  # those that have ended
        self.next_schedule: Schedule | None = None

    def first_schedule(self) -> Schedule:
        """Commit the units, with an estimate of any losses."""
        if self.options.formulation.has_losses:
            self.commitment.estimate_losses()
        return self.commitment.solve()

    def repair(self, first: Schedule) -> Trial:
        """Return the best trial of a schedule and of those that mend it."""
        self.next_schedule = first
        while self.next_schedule is not None:
            schedule, self.next_schedule = self.next_schedule, None
            trial = self.dispatch(schedule)
            if self.next_schedule is None:
                self.recommit(self.feedback(trial))
            self.trials.append(trial)
        return min(self.trials, key=self.rank)

    def recommit(self, feedback: Mapping[int, Feedback]) -> None:
        """Learn from some hours' dispatches, if there are any, and choose the next schedule."""
        for t, found in feedback.items():
            self.commitment.hours[t].learn(found)
        if feedback:
            self.next_schedule = self.commit_again()

    def commit_again(self) -> Schedule | None:
        """Return the next schedule to try, or None to end the loop."""
        return self.commitment.solve()

    @abstractmethod
    def dispatch(self, schedule: Schedule) -> Trial:
        """Try a schedule. This may set `next_schedule` itself, and end early."""

    @abstractmethod
    def feedback(self, trial: Trial) -> Mapping[int, Feedback]:
        """Return what is worth mending in a trial, by the position of each hour."""

    @abstractmethod
    def rank(self, trial: Trial) -> tuple[float, ...]:
        """Return a key that is least for the best trial."""
