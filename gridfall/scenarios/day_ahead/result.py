"""The result of planning a day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Flags
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows
from gridfall.grid.schedule import Day
from gridfall.io.json import plain, records
from gridfall.io.store.identity.study import Study
from gridfall.options import DayOptions, DispatchOptions, RiskOptions
from gridfall.ranking import largest_first
from gridfall.risk.result import Risk
from gridfall.scenarios.day_ahead.account import DayAccount, action_in
from gridfall.scenarios.day_ahead.hours import PlannedHour
from gridfall.scenarios.dispatch.after_outages import SWITCHING_COLUMNS
from gridfall.scenarios.dispatch.result import Dispatch
from gridfall.scenarios.dispatch.unsecurable import left_out
from gridfall.scenarios.mitigation.advice.actions import actions_table
from gridfall.scenarios.mitigation.advice.checks import checks_table
from gridfall.scenarios.mitigation.result import RISKS_AND_COSTS, Mitigation

_COLUMNS = ["hour", "load_mw", "margin_mw", "status", "secure", *RISKS_AND_COSTS]


@dataclass(frozen=True, eq=False, repr=False)
class DayPlan:
    r"""A day's commitment, and each hour's dispatch, risk and mitigation, as `plan_day` returns it.

    Any mix of mitigated and unmitigated hours keeps to the units' ramps. `dispatch`, `risk` and
    `mitigation` give any hour in full. The first call for an hour solves it again, and the plan
    then keeps its results and their models.

    Attributes
    ----------
    grid : Grid
        The case, at its own load.
    tables : DayOptions
        The files of the day, and how they were read.
    day : Day
        What was read from the day's tables: its `name`, `hours`, and the units' `rules`.
    study : Study
        What a result folder knows this plan by.
    hours : DataFrame
        A row for each `hour`: `load_mw`, `margin_mw`, `status`, `secure`, `risk_before_mw`,
        `risk_after_mw`, `cost_before` and `cost_after` in $, the number of running `units`, the
        `action` in words, and its `break_even_voll` in $/MWh. `islanding_loss_mw` is the worst
        loss among the outages that split the grid, of which `secure` says nothing.
    actions, checks : DataFrame
        Those of each hour's `Mitigation`, by `hour`.
    switching : DataFrame
        The moves of shunts and taps after outages, on which each `hour`'s security rests.
    break_even_voll : float or None
        The value of lost load from which the day's actions pay, in $/MWh.
    riskiest : DataFrame
        The same rows, by falling risk. Hours with no dispatch come first.
    schedule : DataFrame
        A row for each `hour` and `generator`: `running`, `output_before_mw` and `output_mw`.
    grids : dict
        By hour, the `Grid` at its dispatch after any mitigation. An hour with none is left out.
    start_cost : float
        Of all starts and stops, in $.
    commitment_gap : float or None
        The MILP gap of the schedule, as a share of its objective. None if it is not known.
    finding : str
        The result in a few sentences.
    notes, warnings : list of str
        How some hours fall short; what was assumed or left out in reading the files.

    Examples
    --------
    >>> import gridfall, pathlib
    >>> _ = pathlib.Path("load.csv").write_text("hour,load\n1,200\n2,300\n")
    >>> day, dc = gridfall.DayOptions(profile="load.csv"), gridfall.DispatchOptions(model="dcopf")
    >>> plan = gridfall.plan_day(gridfall.load_case("case9"), day, dc)
    >>> round(float(plan.dispatch(2).generators["output_mw"].sum()))
    300
    >>> round(plan.risk(2).grid.load_mw)
    300
    >>> plan.mitigation(2).before.status
    'optimal'
    """

    grid: Grid
    tables: DayOptions
    day: Day
    study: Study
    _hours: Sequence[PlannedHour]

    def __repr__(self) -> str:
        return f"<DayPlan of {self.grid.name}: {self.finding}>"

    def dispatch(self, hour: int, *, mitigated: bool = True) -> Dispatch:
        """Return the dispatch of an hour.

        Parameters
        ----------
        hour : int
            As the table `hours` numbers it.
        mitigated : bool
            Whether to return the dispatch after the hour's mitigation, or the one before it.

        Returns
        -------
        Dispatch
            Also where it is infeasible or insecure.
        """
        planned = self._planned(hour)
        return planned.mitigation.after if mitigated and planned.helped else planned.before

    def risk(self, hour: int, *, mitigated: bool = True) -> Risk:
        """Return the risk of an hour.

        Parameters
        ----------
        hour : int
            As the table `hours` numbers it.
        mitigated : bool
            Whether to return the risk after the hour's mitigation, or the one before it.

        Returns
        -------
        Risk
            With all its tables.

        Raises
        ------
        InfeasibleError
            If the hour has no dispatch.
        """
        mitigation = self.mitigation(hour)
        return mitigation.risk_after if mitigated else mitigation.risk_before

    def mitigation(self, hour: int) -> Mitigation:
        """Return the mitigation of an hour, with its dispatch and its risk before and after.

        Parameters
        ----------
        hour : int
            As the table `hours` numbers it.

        Returns
        -------
        Mitigation
            Its `after` is its `before` if nothing helps.

        Raises
        ------
        InfeasibleError
            If the hour has no dispatch.
        """
        return self._planned(hour).mitigation

    def _planned(self, hour: int) -> PlannedHour:
        hours = self.day.hours
        if hour not in hours:
            raise InputError(f"there is no hour {hour!r}: the plan has {hours[0]} to {hours[-1]}")
        return self._hours[hours.index(hour)]

    @cached_property
    def hours(self) -> pd.DataFrame:
        """A row for each hour."""
        table = pd.DataFrame([hour.summary for hour in self._hours], columns=_COLUMNS)
        table = table.astype(dict.fromkeys(["margin_mw", *RISKS_AND_COSTS], float))
        worst = [hour.worst_islanding_outage for hour in self._hours]
        return table.assign(
            units=self._running.sum(axis=1),
            action=[action_in(hour) for hour in self._hours],
            islanding_loss_mw=[np.nan if each is None else each.lost_mw for each in worst],
            break_even_voll=np.array([h.summary["break_even_voll"] for h in self._hours], float),
        )

    @cached_property
    def actions(self) -> pd.DataFrame:
        """A row for each hour and action."""
        return self._by_hour("actions", actions_table)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each check of each hour that acts."""
        return self._by_hour("checks", checks_table)

    @cached_property
    def switching(self) -> pd.DataFrame:
        """A row for each hour and move of a shunt or tap after an outage."""
        return self._by_hour(
            "switching", lambda rows: pd.DataFrame(rows, columns=SWITCHING_COLUMNS)
        )

    def _by_hour(self, key: str, as_table: Callable[[list[Any]], pd.DataFrame]) -> pd.DataFrame:
        table = as_table([row for hour in self._hours for row in hour.summary[key]])
        table.insert(0, "hour", [hour.hour for hour in self._hours for _ in hour.summary[key]])
        return table

    @cached_property
    def _account(self) -> DayAccount:
        risk = self.study.get(RiskOptions)
        return DayAccount(self._hours, risk.voll, risk.blackout)

    @property
    def break_even_voll(self) -> float | None:
        """The value of lost load from which the day's actions pay, in $/MWh."""
        return self._account.break_even_voll

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row for each hour and unit. An hour with no dispatch has no outputs."""
        generators = all_rows(self.grid.generators)
        columns = {
            "hour": np.repeat(self.day.hours, len(generators)),
            "generator": np.tile(generators, len(self._hours)),
            "running": self._running.ravel(),
            "output_before_mw": np.concatenate([hour.output_before_mw for hour in self._hours]),
            "output_mw": np.concatenate([hour.output_mw for hour in self._hours]),
        }
        return pd.DataFrame(columns)

    @property
    def grids(self) -> dict[int, Grid]:
        """By hour, the grid at its dispatch after any mitigation."""
        return {hour.hour: hour.grid for hour in self._hours if hour.grid is not None}

    @property
    def riskiest(self) -> pd.DataFrame:
        """The hours by falling risk. Those with no dispatch come first."""
        return self.hours.iloc[largest_first(self.hours["risk_before_mw"].fillna(np.inf))]

    @property
    def _running(self) -> Flags:
        """For each hour and unit, whether it is committed."""
        return np.array([hour.running for hour in self._hours])

    @property
    def start_cost(self) -> float:
        """Of all starts and stops, in $. Leaving for a planned outage, and returning, are free."""
        rules, may_run = self.day.rules, self.day.available
        change = np.diff(self._running.astype(int), axis=0) * (may_run[:-1] & may_run[1:])
        return float(((change > 0) @ rules.start_cost + (change < 0) @ rules.stop_cost).sum())

    @property
    def commitment_gap(self) -> float | None:
        """The MILP gap of the schedule, as a share of its objective."""
        return self._hours[0].commitment_gap

    @property
    def warnings(self) -> list[str]:
        """What was assumed or left out in reading the case and the day's tables."""
        return [*self.grid.warnings, *self.day.warnings]

    @property
    def notes(self) -> list[str]:
        """One for each way in which some hours fall short."""
        short = [hour for hour in self._hours if not hour.meets_request]
        groups = {
            "No dispatch": [hour for hour in short if hour.grid is None],
            "No secure dispatch": [hour for hour in short if hour.grid is not None],
        }
        notes = [
            f"{what} was found in {len(hours)} of {len(self._hours)} hours "
            f"({', '.join(str(hour.hour) for hour in hours)}). "
            f"Hour {hours[0].hour}: {hours[0].message}"
            for what, hours in groups.items()
            if hours
        ]
        if self._hours[0].is_out_of_time:
            notes.append("The commitment ran out of time, and this is its best schedule so far.")
        if any(hour.helped for hour in short):
            notes.append(
                "In those hours a mitigation may add 1% to the excess, which can lower the cost."
            )
        return notes

    @property
    def finding(self) -> str:
        """Any violation, the cause of the risk, and what the day's actions gain and cost."""
        finding = self._account.finding(self.riskiest.dropna(subset="risk_before_mw"))
        finding = f"{self._left_out()} {finding}".strip()
        if self.switching.empty:
            return finding
        return (
            f"{finding} In {self.switching['hour'].nunique()} of {len(self._hours)} hours, "
            "security rests on shunts or taps that move after an outage, listed under switching."
        )

    def _left_out(self) -> str:
        """Say which outages were skipped, and in how many hours."""
        by_hour = [hour.summary["unsecurable"] for hour in self._hours]
        outages = list(dict.fromkeys(row["outage"] for rows in by_hour for row in rows))
        if not (outages and self.study.get(DispatchOptions).skip_unsecurable):
            return ""
        hours = sum(1 for rows in by_hour if rows)
        return f"{left_out(outages)} That concerns {hours} of {len(by_hour)} hours."

    def request(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return the options, and any further keys, of the study file that asks for it."""
        return (*self.study.options, self.tables), {}

    def summary(self) -> dict[str, Any]:
        """Return what `gridfall plan --json` prints."""
        return {
            "finding": self.finding,
            "day": self.day.name or None,
            "secure": bool(self.hours["secure"].all()),
            "islanding_loss_mw": plain(self.hours["islanding_loss_mw"].max()),
            "start_cost": self.start_cost,
            "commitment_gap": self.commitment_gap,
            **self._account.summary(),
            "actions": records(self.actions),
            "riskiest_hours": self.riskiest["hour"].tolist(),
            "notes": self.notes,
            "warnings": self.warnings,
            "hours": [
                {**hour.summary, "action": action_in(hour), "running": running.tolist()}
                for hour, running in zip(self._hours, self._running, strict=True)
            ],
        }
