"""The result of planning a day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Flags
from gridfall.grid.data import Grid
from gridfall.grid.schedule import Day
from gridfall.io.store.identity.study import Study
from gridfall.ranking import largest_first

_COLUMNS = (
    "hour load_mw margin_mw status secure risk_before_mw risk_after_mw cost_before cost_after"
).split()
_UNITS_NAMED = 3


@dataclass(frozen=True, eq=False, repr=False)
class DayPlan:
    """Each hour's dispatch, risk and mitigation. Any mix of mitigated hours keeps to the ramps."""

    grid: Grid
    _day: Day
    _running: Flags  # [hour, generator]
    _parts: Sequence[Mapping[str, Any]]
    study: Study

    def __repr__(self) -> str:
        return f"<DayPlan of {self.grid.name}: {self.finding}>"

    @cached_property
    def hours(self) -> pd.DataFrame:
        numbers = dict.fromkeys(["margin_mw", *_COLUMNS[5:]], float)
        table = pd.DataFrame([{c: part[c] for c in _COLUMNS} for part in self._parts])
        return table.astype(numbers).assign(
            units=self._running.sum(axis=1), action=list(map(_action, self._parts))
        )

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row for each hour and unit. An hour with no dispatch has no outputs."""
        hours, units = self._running.shape
        outputs = {
            name: np.concatenate([part.get(name, [np.nan] * units) for part in self._parts])
            for name in ("output_before_mw", "output_mw")
        }
        place = {
            "hour": np.repeat(self._day.hours, units),
            "generator": np.tile(np.arange(1, units + 1), hours),
        }
        return pd.DataFrame(place | {"running": self._running.ravel()} | outputs)

    @property
    def riskiest(self) -> pd.DataFrame:
        """Hours with no dispatch come first."""
        return self.hours.iloc[largest_first(self.hours["risk_before_mw"].fillna(np.inf))]

    @property
    def start_cost(self) -> float:
        """Of all starts and stops, in $."""
        rules, may_run = self._day.rules, self._day.available
        change = np.diff(self._running.astype(int), axis=0) * (may_run[:-1] & may_run[1:])
        return float(((change > 0) @ rules.start_cost + (change < 0) @ rules.stop_cost).sum())

    @property
    def warnings(self) -> list[str]:
        """What was assumed or left out in reading the case and the day's tables."""
        return [*self.grid.warnings, *self._day.warnings]

    @property
    def notes(self) -> list[str]:
        """One for each way in which some hours fall short."""
        short = [part for part in self._parts if not part["meets_request"]]
        groups = {
            "No dispatch": [part for part in short if part["risk_before_mw"] is None],
            "No secure dispatch": [part for part in short if part["risk_before_mw"] is not None],
        }
        leeway = "In those hours a mitigation may add 1% to the excess, which can lower the cost."
        return [
            f"{what} was found in {len(parts)} of {len(self._parts)} hours "
            f"({', '.join(str(part['hour']) for part in parts)}). "
            f"Hour {parts[0]['hour']}: {parts[0]['message']}"
            for what, parts in groups.items()
            if parts
        ] + [leeway] * any(part["lines"] for part in short)

    @property
    def finding(self) -> str:
        served = self.riskiest.dropna(subset="risk_before_mw")
        if served.empty:
            return "No dispatch was found for any hour."
        unserved = len(self.hours) - len(served)
        lead = f"{unserved} of {len(self.hours)} hours have no dispatch. " * bool(unserved)
        before, after, cost, new_cost = served[_COLUMNS[5:]].sum()
        if not before:
            return f"{lead}No simulated outage loses enough load to count, in any hour."
        first = served.iloc[0]
        lead += f"Hour {first['hour']} is the riskiest, at {first['risk_before_mw']:.4g} MW. "
        if not any(part["lines"] for part in self._parts):
            return f"{lead}No flow limit tried lowers the risk of any hour."
        helped, extra = sum(bool(part["lines"]) for part in self._parts), new_cost - cost
        return (
            f"{lead}Acting in {helped} of the hours cuts the day's risk by "
            f"{1 - after / before:.1%}, for {abs(extra):,.0f} $ {'more' if extra >= 0 else 'less'} "
            f"({abs(extra) / (abs(cost) or 1):.2%})."
        )

    def summary(self) -> dict[str, Any]:
        return {
            "finding": self.finding,
            "day": self._day.name or None,
            "secure": bool(self.hours["secure"].all()),
            "start_cost": self.start_cost,
            "riskiest_hours": self.riskiest["hour"].tolist(),
            "notes": self.notes,
            "warnings": self.warnings,
            "hours": [
                {key: value for key, value in part.items() if key != "case"}
                | {"action": _action(part), "running": running.tolist()}
                for part, running in zip(self._parts, self._running, strict=True)
            ],
        }


def _action(part: Mapping[str, Any]) -> str:
    if part["risk_before_mw"] is None:
        return str(part["message"])
    action = _mitigation_in_words(part)
    return action if part["meets_request"] else f"{action} The hour is not secure."


def _mitigation_in_words(part: Mapping[str, Any]) -> str:
    if not part["lines"]:
        return "Keep the dispatch."
    limits = (
        f"branch {line['branch']} under {line['limit_mw']:,.0f} MVA" for line in part["lines"]
    )
    units = part["moved_units"]
    moves = [f"G{unit['generator']} {unit['change_mw']:+,.0f} MW" for unit in units[:_UNITS_NAMED]]
    more = f" and {len(units) - _UNITS_NAMED} more" * (len(units) > _UNITS_NAMED)
    return f"Hold {', '.join(limits)}." + f" Move {', '.join(moves)}{more}." * bool(moves)
