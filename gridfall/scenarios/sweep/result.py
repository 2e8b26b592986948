"""The result of a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridfall.grid.data import Grid
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study

_NESTED = "interval_mw", "exceedance", "notes"
_NOT_NUMBERS = "model", "simulator", "status", "message", "secure", "tail_verdict"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A point with no risk is infeasible, or its solver failed: its `message` says why."""

    grid: Grid
    axes: Sequence[str]
    critical_slope: float  # MW of risk for each percent of demand
    _rows: Sequence[Mapping[str, Any]]
    study: Study

    def __repr__(self) -> str:
        return f"<Sweep of {self.grid.name}: {self.finding}>"

    @cached_property
    def points(self) -> pd.DataFrame:
        table = pd.DataFrame([{k: v for k, v in r.items() if k not in _NESTED} for r in self._rows])
        bounds = np.array([row["interval_mw"] or [None] * 2 for row in self._rows], float)
        table = table.assign(low_mw=bounds[:, 0], high_mw=bounds[:, 1])
        table["tail_verdict"] = [_tail_verdict(row) for row in self._rows]
        numbers = [column for column in table if column not in _NOT_NUMBERS]
        table = table.astype(dict.fromkeys(numbers, float))
        return table[[*self.axes, *(column for column in table if column not in self.axes)]]

    @property
    def shown(self) -> pd.DataFrame:
        """The points for a reader: only a tail that is a power law has an exponent."""
        table = self.points.fillna({"tail_verdict": ""})
        table.loc[table["tail_verdict"] != "power law", ["tail_exponent", "tail_error"]] = np.nan
        return table

    @property
    def losses(self) -> pd.DataFrame:
        """For each point, counted from 1, the probability of losing at least each amount."""
        rows = [
            (n, *level)
            for n, row in enumerate(self._rows, 1)
            for level in zip(*row.get("exceedance", {}).values(), strict=True)
        ]
        return pd.DataFrame(rows, columns=["point", "loss_mw", "probability"])

    @property
    def varied(self) -> list[str]:
        return [axis for axis in self.axes if self.points[axis].nunique() > 1]

    def along(self, axis: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Each curve over one axis, with the values of the other axes that vary."""
        others = [name for name in self.varied if name != axis]
        keys: Any = [self.points[name] for name in others] or [np.zeros(len(self.points))]
        for _, curve in self.points.groupby(keys, dropna=False, sort=False):
            yield records(curve[others])[0] if others else {}, curve.sort_values(axis)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The critical demand of each: the first from which risk rises faster than the slope."""
        rows = []
        for settings, curve in self.along("demand"):
            demand, risk = curve.dropna(subset="risk_mw")[["demand", "risk_mw"]].to_numpy().T
            slopes = np.diff(risk) / (100 * np.diff(demand))
            critical = demand[:-1][slopes > self.critical_slope]
            found = {
                "critical_demand": min(critical, default=np.nan),
                "steepest_slope": max(slopes, default=np.nan),
                "highest_feasible_demand": max(demand, default=np.nan),
            }
            rows.append(settings | found)
        return pd.DataFrame(rows)

    @property
    def critical_demand(self) -> float | None:
        """The lowest of any curve; None if none is that steep."""
        lowest = self.curves["critical_demand"].min()
        return None if np.isnan(lowest) else float(lowest)

    @property
    def notes(self) -> list[str]:
        points, notes = self.points, [note for r in self._rows for note in r.get("notes", ())]
        insecure = points["risk_mw"].notna() & points["model"].str.startswith("sc-")
        if count := (insecure & ~points["secure"]).sum():
            notes += [
                f"{count} points are not N-1 secure, and use the dispatch that violates least."
            ]
        return list(dict.fromkeys(notes))[-5:]

    @property
    def finding(self) -> str:
        risk, count = self.points["risk_mw"], len(self.points)
        failed = int((self.points["status"] == "failed").sum())
        if risk.isna().all():
            if failed:
                return f"None of the {count} points has a dispatch: the solver failed at {failed}."
            return f"None of the {count} points is feasible."
        sentences = [f"The risk runs from {risk.min():.4g} to {risk.max():.4g} MW."]
        slope = f"{self.critical_slope:g} MW for each percent"
        if self.critical_demand is not None:
            sentences += [f"From {100 * self.critical_demand:g}% demand it rises by over {slope}."]
        elif "demand" in self.varied:
            sentences += [f"No demand is critical: it never rises by over {slope}."]
        if infeasible := risk.isna().sum() - failed:
            sentences += [f"Infeasible points: {infeasible} of {count}."]
        if failed:
            sentences += [f"The solver failed at {failed} of {count} points."]
        return " ".join(sentences)

    def summary(self) -> dict[str, Any]:
        return {
            "finding": self.finding,
            "critical_demand": self.critical_demand,
            "critical_slope": self.critical_slope,
            "curves": records(self.curves),
            "notes": self.notes,
            "points": [
                {
                    **row,
                    "tail_verdict": _tail_verdict(row),
                    "tail_p_value": row.get("tail_p_value"),
                    "feasible": row["risk_mw"] is not None,
                }
                for row in self._rows
            ],
        }


def _tail_verdict(row: Mapping[str, Any]) -> str | None:
    """None where there is no fit. Points that the first release stored have a fit, but no test."""
    if row["tail_exponent"] is None:
        return None
    return str(row.get("tail_verdict", "untested"))
