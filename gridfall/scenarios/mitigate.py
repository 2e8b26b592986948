"""Lower the risk by moving flow off the lines that drive it: Dai et al., eq. 15-17."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridfall.cascade.protocol import SimulatorFactory
from gridfall.cascade.relay import Relay
from gridfall.errors import InfeasibleError, InputError
from gridfall.io.json import records
from gridfall.models.security import rsi_weighted_limits
from gridfall.options import MitigationOptions, RiskOptions, RunOptions
from gridfall.parallel import spread
from gridfall.risk.assessment import Assessment
from gridfall.risk.comparison import reduction_interval
from gridfall.risk.result import Risk
from gridfall.scenarios.assess import assess_risk, finish
from gridfall.scenarios.dispatch_result import Dispatch, describe
from gridfall.scenarios.shifting import Shifter, most_relief_mw

SCORED, TOO_SMALL, CANNOT_MEET, NOT_TRIED = (
    "scored",
    "flow below the shift",
    "limit cannot be met",
    "not tried",
)

_SMALL_GRID, _CANDIDATES = 500, 30  # Past so many branches, only so many get an RSI.
_NOISE = 1e-4  # of the risk


@dataclass(frozen=True, eq=False, repr=False)
class Mitigation:
    """A dispatch and its risk, before and after. If nothing helped, after is before."""

    options: MitigationOptions
    before: Dispatch
    after: Dispatch
    risk_before: Risk
    risk_after: Risk
    reduction_interval_mw: tuple[float, float] | None
    lines: pd.DataFrame  # the limits in force
    ranking: pd.DataFrame  # every branch, with its RSI or why it has none
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Mitigation of {self.before.grid.name}: {self.finding}>"

    @property
    def helped(self) -> bool:
        return self.after is not self.before

    @property
    def finding(self) -> str:
        before, after = self.risk_before.risk_mw, self.risk_after.risk_mw
        if not before:
            return "No simulated outage loses enough load to count, so the dispatch is kept."
        if not self.helped:
            return (
                f"No flow limit tried lowers the risk of {before:.4g} MW, so the dispatch is kept."
            )
        rows = [str(row) for row in self.lines["branch"]]
        listed = (
            f"branches {', '.join(rows[:-1])} and {rows[-1]}" if rows[1:] else f"branch {rows[0]}"
        )
        cost, extra = self.before.cost or 0.0, (self.after.cost or 0.0) - (self.before.cost or 0.0)
        return (
            f"Moving {self.options.shift * self.before.grid.load_mw:,.1f} MW off {listed} "
            f"cuts the risk by {1 - after / before:.1%}, from {before:.4g} to {after:.4g} MW, "
            f"for {extra:,.2f} $/h more" + (f" ({extra / cost:.2%})." if cost > 0 else ".")
        )

    def summary(self) -> dict[str, Any]:
        unmet = self.ranking[self.ranking["outcome"].isin([CANNOT_MEET, TOO_SMALL])]
        return {
            "finding": self.finding,
            "helped": self.helped,
            "risk_before_mw": self.risk_before.risk_mw,
            "risk_after_mw": self.risk_after.risk_mw,
            "reduction_interval_mw": self.reduction_interval_mw,
            "cost_before": self.before.cost,
            "cost_after": self.after.cost,
            "status": self.after.status,
            "secure": self.after.secure,
            "violations": self.after.summary()["violations"],
            "lines": records(self.lines),
            "unmet_limits": sorted(unmet["branch"].tolist()),
            "notes": self.notes,
            "before": {"dispatch": self.before.summary(), "risk": self.risk_before.summary()},
            "after": {"dispatch": self.after.summary(), "risk": self.risk_after.summary()},
        }


def mitigate(
    dispatch: Dispatch,
    options: MitigationOptions = MitigationOptions(),
    risk: RiskOptions = RiskOptions(),
    simulator: SimulatorFactory = Relay,
    run: RunOptions = RunOptions(),
) -> Mitigation:
    """Rank the branches by RSI, limit the top ones, dispatch again, and simulate the result."""
    check_can_mitigate(dispatch.options.model, risk)
    if not dispatch.is_feasible:
        raise InfeasibleError(dispatch.message)
    run = replace(run, out=None)
    before = assess_risk(dispatch.grid, risk, simulator, run)
    risk = before.options
    if before.method == "sample":  # Every RSI on the very same samples.
        risk = replace(risk, samples=before.contingencies, precision=None)
    shifter, shift_mw = Shifter(dispatch, risk, simulator), options.shift * dispatch.grid.load_mw
    ranking = _rank(dispatch, before, shifter, shift_mw, options, run)
    critical = ranking[ranking["rsi_mw"] > _NOISE * before.risk_mw].head(options.lines)
    columns = [
        "branch",
        "from_bus",
        "to_bus",
        "rsi_mw",
        "flow_before_mw",
        "limit_mw",
        "flow_after_mw",
    ]
    kept = Mitigation(
        options,
        dispatch,
        dispatch,
        before,
        before,
        None,
        pd.DataFrame(columns=columns),
        ranking,
        (),
    )

    for count in range(len(critical), 0, -1):
        top = critical.head(count).set_index("branch")
        flow, rsi = (dict(zip(top.index, top[name], strict=True)) for name in ("flow_mw", "rsi_mw"))
        limits = rsi_weighted_limits(flow, rsi, shift_mw)
        solved = shifter.solve(limits, run)
        if solved is None or solved.outcome.grid is None:
            why = "no dispatch as secure meets their limits together"
        elif shifter.risk_mw(solved.outcome.grid, run) >= (1 - _NOISE) * before.risk_mw:
            why = "that does not lower the risk"
        else:
            after = describe(solved, run)
            lines = top.rename(columns={"flow_mw": "flow_before_mw"}).assign(
                limit_mw=list(limits.values()),
                flow_after_mw=after.branches.set_index("branch")["flow_mva"],
            )
            return _verified(kept, after, lines.reset_index()[columns], risk, simulator, run)
        kept = replace(kept, notes=(*kept.notes, f"Limiting the top {count} was tried, but {why}."))
    return kept


def check_can_mitigate(model: str, risk: RiskOptions) -> None:
    if model == "proportional":
        raise InputError("a proportional dispatch takes no flow limits: mitigate with an OPF model")
    if risk.method == "chemistry":
        raise InputError(
            "RSI compares dispatches on the same outages: use the method exhaustive or sample"
        )


def _rank(
    dispatch: Dispatch,
    risk: Risk,
    shifter: Shifter,
    shift_mw: float,
    options: MitigationOptions,
    run: RunOptions,
) -> pd.DataFrame:
    """Eq. 15-16, from each branch's present flow: RSI = risk now - risk with `shift_mw` less."""
    flows = dispatch.branches
    flow, active = flows["flow_mva"].to_numpy(), flows["from_mw"].to_numpy()
    outcome = np.where(flow < shift_mw, TOO_SMALL, NOT_TRIED).astype(object)
    possible = np.flatnonzero(flow >= shift_mw)
    # AC losses and voltages move an active flow a little further than DC factors say.
    allowance = 0.25 * shift_mw + 0.02 * flow[possible] if dispatch.options.is_ac else 1e-6
    floor = (
        np.abs(active[possible])
        - 1.05 * most_relief_mw(dispatch.grid, possible, active)
        - allowance
    )
    outcome[possible[floor > flow[possible] - shift_mw]] = CANNOT_MEET

    share = risk.branches.set_index("branch").eval("initiating_mw + propagating_mw")
    by_share = share.sort_values(ascending=False, kind="stable").index  # type: ignore[union-attr,call-overload]
    most = options.candidates or (len(flows) if len(flows) <= _SMALL_GRID else _CANDIDATES)
    candidates = [int(b) for b in by_share if outcome[b - 1] == NOT_TRIED][
        : most if risk.risk_mw else 0
    ]
    limits = [(branch, float(flow[branch - 1] - shift_mw)) for branch in candidates]
    rsi, cost = np.full(len(flows), np.nan), np.full(len(flows), np.nan)
    for branch, result in zip(
        candidates, spread(shifter, limits, run, "RSI of each branch"), strict=True
    ):
        outcome[branch - 1] = SCORED if result else CANNOT_MEET
        if result:
            rsi[branch - 1] = risk.risk_mw - result[0]
            cost[branch - 1] = result[1] - dispatch._solved.outcome.objective
    table = flows[["branch", "from_bus", "to_bus"]].assign(
        flow_mw=flow, rsi_mw=rsi, extra_cost=cost, outcome=outcome
    )
    return table[flows["in_service"]].sort_values(
        "rsi_mw", ascending=False, kind="stable", ignore_index=True
    )


def _verified(
    kept: Mitigation,
    after: Dispatch,
    lines: pd.DataFrame,
    options: RiskOptions,
    simulator: SimulatorFactory,
    run: RunOptions,
) -> Mitigation:
    """Simulate the new dispatch. Both get new samples, since the old ones chose the lines."""

    def afresh(dispatch: Dispatch) -> Risk:
        return finish(
            Assessment(dispatch.grid, simulator(dispatch.grid), options, run, brief=False), stream=1
        )

    risk_before = afresh(kept.before) if options.method == "sample" else kept.risk_before
    risk_after, notes = afresh(after), kept.notes
    if risk_after.risk_mw >= risk_before.risk_mw:
        return replace(
            kept, notes=(*notes, "The best limits did not lower the risk on new samples.")
        )
    interval = reduction_interval(risk_before, risk_after)
    if interval is not None and interval[0] <= 0:
        notes += ("The cut in risk is within sampling error: take more samples to confirm it.",)
    return Mitigation(
        kept.options,
        kept.before,
        after,
        risk_before,
        risk_after,
        interval,
        lines,
        kept.ranking,
        notes,
    )
