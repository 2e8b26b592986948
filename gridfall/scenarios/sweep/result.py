"""The result of a sweep."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridfall.errors import InfeasibleError, InputError
from gridfall.grid.data import Grid
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study
from gridfall.options import DispatchOptions, RiskOptions, RunOptions
from gridfall.options.checks import unknown
from gridfall.risk.result import Risk
from gridfall.scenarios.assess import assess_risk
from gridfall.scenarios.dispatch.result import Dispatch
from gridfall.scenarios.dispatch.study import dispatch
from gridfall.scenarios.load import adjusted
from gridfall.scenarios.sweep import points
from gridfall.scenarios.sweep.points import Settings, SweepPoint

_NESTED = ["interval_mw", "exceedance", "notes"]  # too much for a cell of a table
_NOT_NUMBERS = "model", "simulator", "status", "message", "secure", "tail_verdict"
_ROUND_OFF = 1e-6  # what the solvers' tolerances leave of a number
_MOST_NOTES = 5  # Each point may have its own, and a reader needs only their kinds.


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The risk at every combination of some settings, as `sweep` returns it.

    A point with no risk is infeasible, or its solver failed: its `message` says why.
    `dispatch` and `risk` give any point in full.

    Attributes
    ----------
    grid : Grid
        The case, at a demand of 1.
    axes : dict
        The values of each setting, also of those that do not vary.
    critical_slope : float
        The rise in risk that counts as critical, in MW for each percent of demand.
    study : Study
        What a result folder knows this sweep by.
    points : DataFrame
        A row for each point: its settings, `status`, `message`, `secure`, `cost` in $/h,
        `risk_mw` with its interval `low_mw` to `high_mw`, and the fit of its tail.
    curves : DataFrame
        A row for each curve of risk over demand, with its `critical_demand`.
    losses : DataFrame
        For each `point`, counted from 1, the `probability` of losing at least `loss_mw`.
    critical_demand : float or None
        The lowest of any curve, as a factor on the case's demand; None if none is that steep.
    finding : str
        The result in a few sentences.
    notes : list of str
        What to bear in mind.

    Examples
    --------
    >>> import gridfall
    >>> options = gridfall.DispatchOptions(model="dcopf")
    >>> result = gridfall.sweep(gridfall.load_case("case9"), {"demand": [1, 3]}, options)
    >>> result.points["status"].tolist()
    ['optimal', 'infeasible']
    >>> round(result.dispatch(demand=1).cost)
    5216
    """

    grid: Grid
    axes: Mapping[str, Sequence[Any]]
    critical_slope: float
    study: Study
    _points: Sequence[SweepPoint]
    _run: RunOptions

    def __repr__(self) -> str:
        return f"<Sweep of {self.grid.name}: {self.finding}>"

    def dispatch(self, **settings: float | str | None) -> Dispatch:
        """Return the dispatch of one point. It is solved anew, as a sweep keeps only figures.

        Parameters
        ----------
        **settings
            The point's `demand`, `margin` and `model`, as far as they vary.

        Returns
        -------
        Dispatch
            Also where it is infeasible or insecure.

        Raises
        ------
        InputError
            If no point has these settings, or several dispatches do.

        Examples
        --------
        >>> import gridfall
        >>> over = {"demand": [0.8, 1.0], "model": ["dcopf"]}
        >>> result = gridfall.sweep(gridfall.load_case("case9"), over)
        >>> round(float(result.dispatch(demand=0.8).generators["output_mw"].sum()))
        252
        """
        point = self._point_with(settings, points.DISPATCH_AXES)
        grid = adjusted(self.grid, points.scaling_at(point.settings, self.grid))
        options = points.dispatch_options_at(point.settings, self.study.get(DispatchOptions))
        found = dispatch(grid, options, self._run)
        _warn_if_changed("cost", point.cost, found.cost)
        return found

    def risk(self, **settings: float | str | None) -> Risk:
        """Return the risk of one point. It is dispatched and simulated anew.

        Parameters
        ----------
        **settings
            The point's value on each axis that varies.

        Returns
        -------
        Risk
            With all its tables.

        Raises
        ------
        InputError
            If no point has these settings, or several do.
        InfeasibleError
            If the point has no dispatch.

        Examples
        --------
        >>> import gridfall
        >>> over = {"demand": [0.8, 1.0], "model": ["dcopf"]}
        >>> gridfall.sweep(gridfall.load_case("case9"), over).risk(demand=0.8).contingencies
        36
        """
        point = self._point_with(settings, self.axes)
        if point.risk_mw is None:
            raise InfeasibleError(point.message)
        factory = self.study.simulators[point.settings["simulator"]].require_factory()
        simulator = points.simulator_at(point.settings, factory)
        options = points.risk_options_at(point.settings, self.study.get(RiskOptions))
        grid = self.dispatch(**settings).grid
        found = assess_risk(grid, options, simulator, self._run, coordinate=False)
        _warn_if_changed("risk", point.risk_mw, found.risk_mw)
        return found

    def _point_with(self, settings: Settings, deciding: Iterable[str]) -> SweepPoint:
        """Return a point with these settings, which must leave none of the deciding axes open."""
        found = self._points
        for name, value in settings.items():
            if name not in self.axes:
                raise unknown(name, self.axes, "axis")
            found = [point for point in found if _is_same(point.settings[name], value)]
            if not found:
                raise InputError(f"no point has {name} = {value!r}: the table `points` lists them")
        left_open = [axis for axis in deciding if len({p.settings[axis] for p in found}) > 1]
        if left_open:
            raise InputError(f"{len(found)} points match: also give {' and '.join(left_open)}")
        return found[0]

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each point."""
        table = pd.DataFrame([point.record() for point in self._points])
        table = table.drop(columns=_NESTED, errors="ignore")
        bounds = np.array([point.interval_mw or (None, None) for point in self._points], float)
        table = table.assign(low_mw=bounds[:, 0], high_mw=bounds[:, 1])
        table = table.astype({column: float for column in table if column not in _NOT_NUMBERS})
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
            (number, *level)
            for number, point in enumerate(self._points, 1)
            if point.exceedance is not None
            for level in zip(*point.exceedance.values(), strict=True)
        ]
        return pd.DataFrame(rows, columns=["point", "loss_mw", "probability"])

    @property
    def varied(self) -> list[str]:
        """The axes with more than one value."""
        return [axis for axis in self.axes if self.points[axis].nunique() > 1]

    def along(self, axis: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Yield each curve over one axis.

        Parameters
        ----------
        axis : str
            One of `axes`.

        Yields
        ------
        settings : dict
            The curve's values of the other axes that vary.
        curve : DataFrame
            Its rows of `points`, in the order of the axis.
        """
        others = [name for name in self.varied if name != axis]
        if not others:
            yield {}, self.points.sort_values(axis)
            return
        for _, curve in self.points.groupby(others, dropna=False, sort=False):
            yield records(curve[others])[0], curve.sort_values(axis)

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
        """The last few of the points' notes, and how many points fall short of security."""
        notes = [note for point in self._points for note in point.notes or ()]
        served = self.points.dropna(subset="risk_mw")
        insecure = (served["model"].str.startswith("sc-") & ~served["secure"]).sum()
        if insecure:
            notes.append(
                f"{insecure} points are not N-1 secure, and use the dispatch that violates least."
            )
        return list(dict.fromkeys(notes))[-_MOST_NOTES:]

    @property
    def finding(self) -> str:
        """The range of the risk, the critical demand, and how many points have no dispatch."""
        risk = self.points["risk_mw"]
        count = len(risk)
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
        """Return what `gridfall sweep --json` prints."""
        return {
            "finding": self.finding,
            "critical_demand": self.critical_demand,
            "critical_slope": self.critical_slope,
            "curves": records(self.curves),
            "notes": self.notes,
            "points": [p.record() | {"feasible": p.risk_mw is not None} for p in self._points],
        }


def _warn_if_changed(what: str, listed: float | None, found: float | None) -> None:
    if listed is not None and (found is None or not np.isclose(found, listed, rtol=_ROUND_OFF)):
        logging.getLogger(__name__).warning(
            f"the {what} of this point is now {found}, and the sweep lists {listed}, "
            "as a time limit or another release can cause"
        )


def _is_same(setting: float | str | None, wanted: float | str | None) -> bool:
    """Whether a setting is the wanted one. A table has NaN for one that does not apply."""
    if setting is None:
        return bool(pd.isna(wanted))
    if isinstance(setting, str) or not isinstance(wanted, float):
        return setting == wanted
    return math.isclose(setting, wanted)
