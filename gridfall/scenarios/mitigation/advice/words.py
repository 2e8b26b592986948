"""A mitigation's finding: any violation, the cause, what to do at what price, and the caveats."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from gridfall.risk import causes
from gridfall.risk.findings import feed_to_add
from gridfall.risk.result import Risk
from gridfall.risk.splits import Splits
from gridfall.scenarios.dispatch.tables import in_words
from gridfall.scenarios.dispatch.unsecurable import left_out
from gridfall.scenarios.mitigation.advice import actions, price
from gridfall.wording import figure, joined, percent, share_of

if TYPE_CHECKING:
    from gridfall.scenarios.mitigation.result import Mitigation

_MOST_NAMED = 6  # branches in a sentence
NOMINAL = "a nominal price: impedance weights have no time base"
CVAR_IS_PRICED = "by the mean loss; it is chosen by the CVaR, as if every event lost that much"


def finding(plan: "Mitigation") -> str:
    """Return the sentences that apply, with the most pressing first."""
    sentences = [violation(plan.after.violations)]
    if plan.after.options.skip_unsecurable:
        sentences.append(left_out(plan.after.unsecurable["outage"]))
    if not plan.risk_before.measure_mw:
        sentences.append("No simulated outage loses enough load to count, so the dispatch is kept.")
    elif plan.helped:
        sentences += [_cause(plan.risk_before), _gain(plan), _what_falls(plan), _price(plan)]
        sentences += [_cheaper(plan), _where_it_fails(plan), _beyond_the_rule(plan)]
        sentences.append(_beyond_dispatch(plan.risk_before))
    else:
        sentences += [_cause(plan.risk_before), _why_kept(plan), _beyond_the_rule(plan)]
        sentences.append(_beyond_dispatch(plan.risk_before))
    sentences.append(_single_outages(plan))
    return " ".join(filter(None, sentences))


def violation(violations: pd.DataFrame) -> str:
    """Say a dispatch's worst violation, if it has any."""
    return f"Not secure: {in_words(violations.iloc[0])}." if len(violations) else ""


def main_cause(parts_mw: Mapping[str, float], risk_mw: float) -> str:
    """Say what drives a risk, given the parts of its largest root cause in words."""
    words = max(parts_mw, key=lambda words: parts_mw[words])
    return f"The main cause is {words} ({share_of(parts_mw[words], risk_mw)} of the risk)."


def beyond_dispatch(splits: Sequence[Splits], risk_mw: float) -> str:
    """Say how much of the risk of some operating points no dispatch can change, and what could."""
    unavoidable_mw = sum(each.unavoidable_mw for each in splits)
    if unavoidable_mw < price.LEAST_SHARE * risk_mw:
        return ""
    remedy = f"a {feed_to_add(splits)}"
    if sum(s.main_shortfall_mw - s.cut_off_mw - s.pocket_shortfall_mw for s in splits) > 0:
        remedy = "more capacity on line"
    share = share_of(unavoidable_mw, risk_mw)
    return f"Of the risk, {share} is load that no dispatch of these units saves; {remedy} could."


def pays_from(voll: float, is_nominal: bool) -> str:
    """Say the price at which something breaks even."""
    if voll == 0:
        return "pays at any value of lost load"
    return f"breaks even at {figure(voll)} $/MWh" + (f" ({NOMINAL})" if is_nominal else "")


def all_losses(before_mw: float | None, after_mw: float | None) -> str:
    """Say what happens to the risk with no threshold, to go beside a cut above one."""
    if not before_mw or after_mw is None:
        return ""
    return f" (all losses {_change(1 - after_mw / before_mw, 'fall by', 'rise by')})"


def single_outages(before_mw: float, after_mw: float | None) -> str:
    """Point to the single outages, which the plan did not weigh."""
    size = f"{figure(before_mw)} MW"
    if after_mw is not None:
        size += f" before and {figure(after_mw)} after"
    return f"Single outages cost more, with a risk of {size}: -k 1 weighs those."


def warnings(checks: pd.DataFrame, plan: "Mitigation") -> list[str]:
    """Return a note for each check that the cut fails, or on which its sample cannot tell."""
    notes, cut = [], plan.cut
    for check in checks.to_dict("records"):
        before, after = figure(check["before_mw"]), figure(check["after_mw"])
        change = f"stays at {before}" if before == after else f"goes from {before} to {after}"
        risk = f"the {_measure(plan.risk_before)} {change} MW"
        if check["holds"] is False:
            notes.append(
                f"The cut of {percent(cut)} does not hold with {check['setting']}: {risk}."
            )
        elif check["holds"] is None and check["before_mw"] + check["after_mw"] > 0:
            notes.append(f"With {check['setting']} {risk}, too uncertain to confirm the cut.")
    return notes


def checks_in_words(checks: pd.DataFrame) -> pd.DataFrame:
    """Return the checks with the `cut` as text: a percentage, with its interval if sampled."""
    cuts = []
    for check in checks.to_dict("records"):
        cut, low, high = (100 * check[key] for key in ("cut", "cut_low", "cut_high"))
        interval = f" ({low:.1f} to {high:.1f})" if high > low else ""
        cuts.append("" if pd.isna(cut) else f"{cut:.1f}%{interval}")
    return checks.assign(cut=cuts)


def _cause(risk: Risk) -> str:
    if risk.cause is None:
        return ""
    parts_mw = causes.in_words(risk.cause, risk.by_root_cause[risk.cause], risk.splits)
    return main_cause(parts_mw, risk.risk_mw)


def _beyond_dispatch(risk: Risk) -> str:
    return "" if risk.splits is None else beyond_dispatch([risk.splits], risk.risk_mw)


def _measure(risk: Risk) -> str:
    return "risk" if risk.cvar_mw is None else "CVaR"


def _gain(plan: "Mitigation") -> str:
    before, after = plan.risk_before, plan.risk_after
    gain = f"from {figure(before.measure_mw)} to {figure(after.measure_mw)} MW"
    if before.options.blackout:
        gain += all_losses(before.all_losses_mw, after.all_losses_mw)
    first_cost = plan.before.cost or 0.0
    if plan.extra_cost >= price.LEAST_COST:
        share = f" ({percent(plan.extra_cost / first_cost)})" if first_cost > 0 else ""
        gain += f", for {figure(plan.extra_cost)} $/h more{share}"
    elif plan.after.meets_request:
        gain += ", at no extra cost"
    return f"{_what_to_do(plan)} cuts the {_measure(before)} by {percent(plan.cut)}, {gain}."


def _what_to_do(plan: "Mitigation") -> str:
    """Name branches only where their overloads are the cause, and the plan holds their flows."""
    if plan.risk_before.cause in causes.OF_LINES and len(plan.flow_limits):
        rows = plan.flow_limits["branch"]
        if len(rows) > _MOST_NAMED:
            return f"Relieving {len(rows)} branches"
        return f"Relieving {'branch' if len(rows) == 1 else 'branches'} {joined(rows)}"
    moved_mw, reserve_mw = actions.moved_mw(plan.actions), actions.added_reserve_mw(plan.actions)
    if not moved_mw and not plan.actions["kind"].isin([actions.START, actions.STOP]).any():
        return "Changing the settings of the units"
    words = f"Moving {figure(moved_mw)} MW between units"
    for kind, verb in ((actions.START, "started"), (actions.STOP, "stopped")):
        if count := (plan.actions["kind"] == kind).sum():
            words += f" ({count} {verb})"
    if _most_cut_cause(plan) in causes.OF_BALANCE and reserve_mw >= actions.LEAST_MOVE_MW:
        words += f", to hold {figure(reserve_mw)} MW more reserve,"
    return words


def _most_cut_cause(plan: "Mitigation") -> str | None:
    """Return the root cause whose risk falls most, which need not be the largest."""
    before, after = plan.risk_before.by_root_cause, plan.risk_after.by_root_cause
    return max(before, key=lambda cause: before[cause] - after.get(cause, 0.0), default=None)


def _what_falls(plan: "Mitigation") -> str:
    cause = _most_cut_cause(plan)
    if cause is None or cause == plan.risk_before.cause:
        return ""
    return f"What falls most is the risk from {causes.IN_WORDS[cause]}."


def _price(plan: "Mitigation") -> str:
    voll, break_even = plan.risk_before.options.voll, plan.break_even_voll
    if break_even is None and plan.saved_mwh <= 0:
        return "It saves no energy on average, so it has no break-even price."
    if break_even is None:
        return "It has no break-even price, since it may add to the violation."
    subject = "By the samples, it" if plan.risk_before.method == "sample" else "It"
    words = f"{subject} {pays_from(break_even, plan.break_even_is_nominal)}"
    if break_even and voll is not None and plan.risk_before.cvar_mw is not None:
        words += f" {CVAR_IS_PRICED}"
    elif break_even and voll is not None:
        words += f", so it {'pays' if break_even <= voll else 'does not pay'} at {figure(voll)}"
    return f"{words}."


def _cheaper(plan: "Mitigation") -> str:
    step = price.much_cheaper(plan)
    if step is None:
        return ""
    return f"A cut of {percent(step.cut)} would cost only {figure(step.extra_cost)} $/h."


def _in_words(step: price.Step) -> str:
    return f"a cut of {percent(step.cut)} for {figure(step.extra_cost)} $/h"


def _why_kept(plan: "Mitigation") -> str:
    risk, budget = plan.risk_before, plan.options.budget
    voll, step = risk.options.voll, price.first_to_pay(plan)
    size = f"{_measure(risk)} of {figure(risk.measure_mw)} MW"
    if voll is not None and step and step.break_even_voll and step.break_even_voll > voll:
        return (
            f"Do nothing: at {figure(voll)} $/MWh it does not pay to lower the {size}, so the "
            f"dispatch is kept. The best buy, {_in_words(step)}, "
            f"{pays_from(step.break_even_voll, plan.break_even_is_nominal)}."
        )
    within = "" if budget is None else f" within {percent(budget)} more cost"
    if voll is not None and budget is not None and step is None:  # No price would change that.
        return f"Do nothing: nothing tried lowers the {size}{within}, so the dispatch is kept."
    if voll is not None:
        return (
            f"Do nothing: it does not pay. Nothing tried{within} lowers the {size} by more than "
            f"it costs at {figure(voll)} $/MWh, so the dispatch is kept."
        )
    if budget is None and step and step.break_even_voll:
        return (
            f"Nothing tried lowers the {size} at no extra cost, so the dispatch is kept. With "
            f"--budget, the best buy, {_in_words(step)}, "
            f"{pays_from(step.break_even_voll, plan.break_even_is_nominal)}."
        )
    return f"Nothing tried lowers the {size}{within}, so the dispatch is kept."


def _beyond_the_rule(plan: "Mitigation") -> str:
    """Point to the model, where the rule ran alone and its lever does not fit the cause."""
    risk = plan.risk_before
    if plan.options.is_optimised(risk.options) or risk.cause not in causes.OF_BALANCE:
        return ""
    if risk.splits and risk.splits.unavoidable_mw > (1 - price.LEAST_SHARE) * risk.risk_mw:
        return ""
    return "The one-shot rule limits flows alone: --budget or --voll weighs reserve too."


def _where_it_fails(plan: "Mitigation") -> str:
    failed = []
    for check in plan.checks.to_dict("records"):
        if check["holds"] is False:
            change = "rises"
            if pd.notna(check["cut"]):
                change = _change(check["cut"], "falls by only", "rises by")
            failed.append(f"{check['setting']} (the {_measure(plan.risk_before)} {change})")
    return f"The cut does not hold with {' or with '.join(failed)}." if failed else ""


def _change(cut: float, falls: str, rises: str) -> str:
    cut = round(cut, 5)  # Less is round-off.
    return f"{falls if cut >= 0 else rises} {percent(abs(cut))}"


def _single_outages(plan: "Mitigation") -> str:
    before, after = plan.risk_before.single_outages, plan.risk_after.single_outages
    if before is None or not price.single_outages_cost_more(plan.risk_before):
        return ""
    return single_outages(before.risk_mw, after.risk_mw if plan.helped and after else None)
