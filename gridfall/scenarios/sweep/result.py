"""The result of a sweep."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, cast

import numpy as np
import pandas as pd

from gridfall.errors import InfeasibleError, InputError, unknown, warn
from gridfall.grid.data import Grid
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study
from gridfall.options import DispatchOptions, RiskOptions, RunOptions
from gridfall.risk.result import Risk
from gridfall.scenarios.assess import assess_risk
from gridfall.scenarios.dispatch.result import Dispatch
from gridfall.scenarios.dispatch.study import dispatch
from gridfall.scenarios.dispatch.unsecurable import LEFT_OUT
from gridfall.scenarios.sweep import points
from gridfall.scenarios.sweep.points import Settings

_NESTED = ["interval_mw", "exceedance", "notes", "cause_in_words"]  # too much for a cell of a table
_NOT_NUMBERS = "model", "simulator", "status", "message", "secure", "tail_verdict", "cause"
_ROUND_OFF = 1e-6  # what the solvers' tolerances leave of a number
_MOST_NOTES = 5  # Each point may have its own, and a reader needs only their kinds.


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The risk at every combination of some settings, as `sweep` returns it.

    A point with no risk is infeasible, or its solver failed: its `message` says why.
    `dispatch` and `risk` give any point in full. They solve it when it is first asked for.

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
        `risk_mw` with its interval `low_mw` to `high_mw`, and the fit of its tail. Then, as far as
        any point has them: the risk's `cause`, `all_losses_mw`, `single_risk_mw`,
        `worst_single_mw`, `events_per_year`, `energy_mwh_per_year` and `risk_cost`; and
        `islanding_loss_mw`, the worst loss among the outages that `secure` leaves out. With
        the option `bound`, `lower_bound` and `gap` come last.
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
    _table: pd.DataFrame  # as `points.table_of` gives it
    _run: RunOptions
    _kept: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False)  # by settings

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the results that were asked for, since their models do not pickle."""
        return vars(self) | {"_kept": {}}

    def __repr__(self) -> str:
        return f"<Sweep of {self.grid.name}: {self.finding}>"

    def dispatch(self, **settings: float | str | None) -> Dispatch:
        """Return the dispatch of one point. It is solved on the first call, and then kept.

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
        key = "dispatch", *(point[axis] for axis in points.DISPATCH_AXES)
        if key not in self._kept:
            inputs = points.dispatch_inputs(point, self.grid, self.study.get(DispatchOptions))
            self._kept[key] = dispatch(*inputs, self._run)
            _warn_if_changed("cost", point["cost"], self._kept[key].cost)
        return cast(Dispatch, self._kept[key])

    def risk(self, **settings: float | str | None) -> Risk:
        """Return the risk of one point. It is simulated on the first call, and then kept.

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
        if point["risk_mw"] is None:
            raise InfeasibleError(point["message"])
        key = "risk", *(point[axis] for axis in self.axes)
        if key not in self._kept:
            simulator = self.study.simulators[point["simulator"]].require_factory()
            inputs = points.risk_inputs(point, self.study.get(RiskOptions), simulator)
            grid = self.dispatch(**settings).grid
            self._kept[key] = assess_risk(grid, *inputs, self._run, coordinate=False)
            _warn_if_changed("risk", point["risk_mw"], self._kept[key].risk_mw)
        return cast(Risk, self._kept[key])

    def _point_with(self, settings: Settings, deciding: Iterable[str]) -> dict[str, Any]:
        """Return a point with these settings, which must leave none of the deciding axes open."""
        found = self._table
        for name, value in settings.items():
            if name not in self.axes:
                raise unknown(name, self.axes, "axis")
            found = found[[_is_same(setting, value) for setting in found[name]]]
            if found.empty:
                raise InputError(f"no point has {name} = {value!r}: the table `points` lists them")
        left_open = [axis for axis in deciding if found[axis].nunique(dropna=False) > 1]
        if left_open:
            raise InputError(f"{len(found)} points match: also give {' and '.join(left_open)}")
        return records(found.head(1))[0]

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each point."""
        bounds = np.array([each or (None, None) for each in self._table["interval_mw"]], float)
        table = self._table.drop(columns=_NESTED).assign(low_mw=bounds[:, 0], high_mw=bounds[:, 1])
        unknown = [name for name in ("cvar_mw", *points.ACCOUNT) if table[name].isna().all()]
        table = table.drop(columns=unknown)
        table = table.astype({column: float for column in table if column not in _NOT_NUMBERS})
        account = [column for column in table if column in points.ACCOUNT]
        others = [column for column in table if column not in (*self.axes, *account)]
        return table[[*self.axes, *others, *account]]

    @property
    def shown(self) -> pd.DataFrame:
        """The points for a reader: only a tail that is a power law has an exponent."""
        table = self.points.fillna({"tail_verdict": "", "cause": ""})
        table.loc[table["tail_verdict"] != "power law", ["tail_exponent", "tail_error"]] = np.nan
        return table

    @property
    def losses(self) -> pd.DataFrame:
        """For each point, counted from 1, the probability of losing at least each amount."""
        rows = [
            (number, *level)
            for number, curve in enumerate(self._table["exceedance"], 1)
            if curve is not None
            for level in zip(curve["loss_mw"], curve["probability"], strict=True)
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
        notes = [note for notes in self._table["notes"].dropna() for note in notes]
        served = self.points.dropna(subset="risk_mw")
        insecure = (served["model"].str.startswith("sc-") & ~served["secure"]).sum()
        if insecure:
            dispatched = "use the dispatch that violates least"
            if self.study.get(DispatchOptions).violation_price is not None:
                dispatched = "relieve violations only up to their price"
            notes.append(f"{insecure} points are not N-1 secure, and {dispatched}.")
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
        cause = self._table["cause_in_words"].iloc[int(np.nanargmax(risk))]
        if isinstance(cause, str):
            sentences += [f"At its highest, its largest cause is {cause}."]
        slope = f"{self.critical_slope:g} MW for each percent"
        if self.critical_demand is not None:
            sentences += [f"From {100 * self.critical_demand:g}% demand it rises by over {slope}."]
        elif "demand" in self.varied:
            sentences += [f"No demand is critical: it never rises by over {slope}."]
        if infeasible := risk.isna().sum() - failed:
            sentences += [f"Infeasible points: {infeasible} of {count}."]
        if failed:
            sentences += [f"The solver failed at {failed} of {count} points."]
        if skipping := sum(LEFT_OUT in str(message) for message in self.points["message"]):
            sentences += [
                f"At {skipping} of {count} points, security does not cover the outages that are "
                f"{LEFT_OUT}: see each point's message."
            ]
        return " ".join(sentences)

    def request(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return the options, and any further keys, of the study file that asks for it."""
        axes = {axis: each[0] if len(each) == 1 else each for axis, each in self.axes.items()}
        return self.study.options, axes | {"critical_slope": self.critical_slope}

    def summary(self) -> dict[str, Any]:
        """Return what `gridfall sweep --json` prints."""
        listed = records(self._table.assign(feasible=self._table["risk_mw"].notna()))
        for point, name in product(listed, points.ONLY_IF_KNOWN):
            if point[name] is None:
                del point[name]
        return {
            "finding": self.finding,
            "critical_demand": self.critical_demand,
            "critical_slope": self.critical_slope,
            "curves": records(self.curves),
            "notes": self.notes,
            "points": listed,
        }


def _warn_if_changed(what: str, listed: float | None, found: float | None) -> None:
    if listed is not None and (found is None or not np.isclose(found, listed, rtol=_ROUND_OFF)):
        warn(
            f"the {what} of this point is now {found}, and the sweep lists {listed}, "
            "as a time limit or another release can cause"
        )


def _is_same(setting: float | str | None, wanted: float | str | None) -> bool:
    """Whether a setting is the wanted one. A table has NaN for one that does not apply."""
    if pd.isna(setting):
        return bool(pd.isna(wanted))
    if isinstance(setting, float) and isinstance(wanted, float):
        return math.isclose(setting, wanted)
    return setting == wanted
