"""The result of a mitigation."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from gridfall.io.json import records
from gridfall.io.store.identity.study import Study
from gridfall.options import MitigationOptions
from gridfall.ranking import ranked_rows
from gridfall.risk.result import Risk
from gridfall.scenarios.dispatch.result import Dispatch
from gridfall.scenarios.mitigation.advice import price, words
from gridfall.scenarios.mitigation.advice.actions import (
    LEAST_MOVE_MW,
    actions_between,
    actions_table,
)
from gridfall.scenarios.mitigation.advice.checks import checks_table

# Why a branch has an RSI, or has none.
SCORED, TOO_SMALL = "scored", "flow below the shift"
CANNOT_MEET, NOT_TRIED = "limit cannot be met", "not tried"
# What found a dispatch.
NO_ACTION, ONE_SHOT_RULE, RISK_CONSTRAINED = "no action", "one-shot rule", "risk-constrained OPF"
RISKS_AND_COSTS = ["risk_before_mw", "risk_after_mw", "cost_before", "cost_after"]
# The keys of a summary that are those of the risk before the plan.
OF_THE_RISK = ["cause", "single_outages", "events_per_year", "energy_mwh_per_year"]
RISK_COSTS = ["risk_cost_before", "risk_cost_after"]
PRICE = ["saved_mwh", "break_even_voll", "break_even_is_nominal"]
# The keys of a summary, where there is no dispatch to mitigate.
NO_MITIGATION: dict[str, Any] = {
    **dict.fromkeys([*RISKS_AND_COSTS, *OF_THE_RISK, *RISK_COSTS, *PRICE, "first_step_voll"]),
    **dict.fromkeys(["lines", "flow_limits", "actions", "checks", "switching", "unsecurable"], ()),
}
LINE_COLUMNS = "branch from_bus to_bus rsi_mw flow_before_mw limit_mw flow_after_mw".split()


@dataclass(frozen=True, eq=False)
class Verification:
    """Both dispatches of a mitigation on a second simulator, on the same outages.

    Attributes
    ----------
    risk_before, risk_after : Risk
        The risk of each dispatch there. They are one object if the dispatch was kept.
    reduction_interval_mw : tuple of float or None
        The 95% interval of the fall in expected loss, in MW; both ends are equal if all outages
        were simulated. None if the dispatch was kept, or the samples were too many to pair.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case6ww")
    >>> plan = gridfall.mitigate(gridfall.dispatch(grid, gridfall.DispatchOptions(model="dcopf")))
    >>> gridfall.verify_mitigation(plan, gridfall.Relay).verification.confirmed
    True
    """

    risk_before: Risk
    risk_after: Risk
    reduction_interval_mw: tuple[float, float] | None

    @property
    def confirmed(self) -> bool | None:
        """Whether the expected loss falls there too; None if the samples cannot tell."""
        if self.reduction_interval_mw is None:
            return None
        low, high = self.reduction_interval_mw
        return None if low <= 0 < high else bool(low > 0)

    @property
    def finding(self) -> str:
        """The verdict as a sentence."""
        before, after = self.risk_before, self.risk_after
        where = f"On the {before.simulator} simulator the risk"
        if after is before:
            return f"{where} is {before.risk_mw:.4g} MW."
        verdict = {
            True: "which confirms the cut",
            False: "so the cut is not confirmed",
            None: "a change within sampling error",
        }[self.confirmed]
        return f"{where} goes from {before.risk_mw:.4g} to {after.risk_mw:.4g} MW, {verdict}."

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints of it."""
        return {
            "simulator": self.risk_before.simulator,
            "finding": self.finding,
            "confirmed": self.confirmed,
            "risk_before_mw": self.risk_before.risk_mw,
            "risk_after_mw": self.risk_after.risk_mw,
            "reduction_interval_mw": self.reduction_interval_mw,
            "before": self.risk_before.summary(),
            "after": self.risk_after.summary(),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Mitigation:
    """A dispatch and its risk, before and after a mitigation.

    Attributes
    ----------
    options : MitigationOptions
        Those under which it was found.
    before, after : Dispatch
        The dispatch that was given, and the new one. They are one object if nothing helped.
    risk_before, risk_after : Risk
        The risk of each, on the same outages. If sampled, those did not choose the plan.
    ranking : pandas.DataFrame
        Every branch in service, highest `rsi_mw` first, with the `extra_cost` of its limit in $/h.
        `outcome` says why a branch has no RSI.
    lines : pandas.DataFrame
        The branches that the plan relieves, with their RSI, limit and flows in MW.
    reduction_interval_mw : tuple of float or None
        The 95% interval of the fall in expected loss, in MW; both ends are equal if all outages
        were simulated. None if nothing helped, or the samples were too many to pair.
    frontier : pandas.DataFrame
        The dispatches that no other beats in both `cost` ($/h) and `risk_mw`. It is empty unless
        the risk-constrained OPF ran.
    baseline : pandas.DataFrame
        Beside a frontier, the same figures for the rule of Dai et al., by `shift` and `lines`.
    verification : Verification or None
        What `verify_mitigation` found on a second simulator.
    notes : tuple of str
        What was tried in vain, and what to bear in mind.
    study : Study or None
        What a result folder knows it by; None if its first dispatch has none.
    method : {"no action", "one-shot rule", "risk-constrained OPF"}
        What found the plan.
    flow_limits : pandas.DataFrame
        Those of the `lines` that an operator must enforce. A plan that only holds reserve has none.
    held_share : float or None
        The share of the cut that the least-cost dispatch keeps under those limits and the plan's
        reserves, by simulation. None if that was not tried.
    checks : pandas.DataFrame
        The plan on what it was not fitted to. Each `check` has its `setting`, the risk `before_mw`
        and `after_mw`, the `cut` with its 95% interval, and whether that `holds`: True if half of
        the plan's cut is left, and None if the check cannot tell. Empty if nothing helped.
    actions : pandas.DataFrame
        What to do, with the `kind` of each step and its `action` in words: each unit's output,
        reserve and any new voltage set point, and the flow limits. Empty if nothing helped.
    break_even_voll : float or None
        The value of lost load from which the plan pays, in $/MWh: `extra_cost` over `saved_mwh`.
    finding : str
        Any violation, the cause of the risk, what to do, and at what price, in a few sentences.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case6ww")
    >>> plan = gridfall.mitigate(gridfall.dispatch(grid, gridfall.DispatchOptions(model="dcopf")))
    >>> plan.helped, plan.after.cost > plan.before.cost
    (True, True)
    """

    options: MitigationOptions
    before: Dispatch
    after: Dispatch
    risk_before: Risk
    risk_after: Risk
    ranking: pd.DataFrame
    lines: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LINE_COLUMNS))
    reduction_interval_mw: tuple[float, float] | None = None
    frontier: pd.DataFrame = field(default_factory=pd.DataFrame)
    baseline: pd.DataFrame = field(default_factory=pd.DataFrame)
    verification: Verification | None = None
    notes: tuple[str, ...] = ()
    study: Study | None = None
    method: str = NO_ACTION
    flow_limits: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LINE_COLUMNS))
    held_share: float | None = None
    checks: pd.DataFrame = field(default_factory=checks_table)

    def __repr__(self) -> str:
        return f"<Mitigation of {self.before.grid.name}: {self.finding}>"

    @property
    def helped(self) -> bool:
        """Whether a dispatch with less risk was found."""
        return self.after is not self.before

    @property
    def finding(self) -> str:
        """Any violation, the cause of the risk, what to do, and what that gains and costs."""
        return words.finding(self)

    @cached_property
    def actions(self) -> pd.DataFrame:
        """What an operator does to get from the first dispatch to the plan."""
        if not self.helped:
            return actions_table([])
        return actions_between(self.before.grid, self.after.grid, self.flow_limits)

    @property
    def cut(self) -> float:
        """The share by which the risk falls, or its CVaR if the options ask for that."""
        return 1 - self.risk_after.measure_mw / self.risk_before.measure_mw if self.helped else 0.0

    @property
    def extra_cost(self) -> float:
        """What the plan adds to the cost of the dispatch, in $/h."""
        return (self.after.cost or 0.0) - (self.before.cost or 0.0)

    @property
    def saved_mwh(self) -> float:
        """The energy that the plan saves in an average hour, in the losses that count."""
        return self.risk_before.unserved_mw - self.risk_after.unserved_mw if self.helped else 0.0

    @property
    def break_even_voll(self) -> float | None:
        """The value of lost load from which the plan pays, in $/MWh; None if it saves nothing."""
        return price.break_even_voll(self.extra_cost, self.saved_mwh, self.after.meets_request)

    @property
    def break_even_is_nominal(self) -> bool:
        """Whether the probabilities have no time base, so that a MW of risk counts as a MWh."""
        return self.risk_before.events_per_year is None

    @property
    def moved_units(self) -> pd.DataFrame:
        """The units whose output changes, the largest change first."""
        before, after = self.before.generators["output_mw"], self.after.generators["output_mw"]
        units = self.after.generators.filter(["generator", "bus", "fuel"])
        units = units.assign(before_mw=before, after_mw=after, change_mw=after - before)
        moved = units[units["change_mw"].abs() >= LEAST_MOVE_MW]
        return ranked_rows(moved, moved["change_mw"].abs(), LEAST_MOVE_MW / 10)

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints of it."""
        unmet = self.ranking[self.ranking["outcome"].isin([CANNOT_MEET, TOO_SMALL])]
        risk, first_step = self.risk_before.summary(), price.first_to_pay(self)
        after = self.after.summary()
        summary = {
            "finding": self.finding,
            "helped": self.helped,
            "method": self.method,
            **{key: risk.get(key) for key in OF_THE_RISK},
            "risk_before_mw": self.risk_before.risk_mw,
            "risk_after_mw": self.risk_after.risk_mw,
            "reduction_interval_mw": self.reduction_interval_mw,
            "cost_before": self.before.cost,
            "cost_after": self.after.cost,
            "lower_bound": self.before.lower_bound,
            "gap": self.before.gap,
            "risk_cost_before": self.risk_before.risk_cost,
            "risk_cost_after": self.risk_after.risk_cost,
            **{key: getattr(self, key) for key in PRICE},
            "first_step_voll": first_step and first_step.break_even_voll,
            "single_outages_cost_more": price.single_outages_cost_more(self.risk_before),
            "status": self.after.status,
            "secure": self.after.secure,
            "worst_islanding_outage": after["worst_islanding_outage"],
            "violations": after["violations"],
            "switching": records(self.after.switching),
            "unsecurable": after["unsecurable"],
            "actions": records(self.actions),
            "checks": records(self.checks),
            "lines": records(self.lines),
            "flow_limits": records(self.flow_limits),
            "held_share": self.held_share,
            "unmet_limits": sorted(unmet["branch"].tolist()),
            "notes": self.notes,
            "before": {"dispatch": self.before.summary(), "risk": risk},
            "after": {"dispatch": self.after.summary(), "risk": self.risk_after.summary()},
        }
        if self.risk_before.cvar_mw is not None:
            summary["cvar_before_mw"] = self.risk_before.cvar_mw
            summary["cvar_after_mw"] = self.risk_after.cvar_mw
        if self.options.budget is not None:
            summary["budget"] = self.options.budget
        if self.options.budget is not None or len(self.frontier):
            summary |= {"frontier": records(self.frontier), "baseline": records(self.baseline)}
        if self.verification:
            summary["verification"] = self.verification.summary()
        return summary
