"""Findings, in words."""

from gridfall.report.contents import Contents
from gridfall.risk.interval import CONFIDENCE
from gridfall.risk.result import Risk


def finding(contents: Contents) -> str:
    if contents.mitigation:
        return contents.mitigation.finding
    if risk := contents.risk:
        share = (
            f", and {risk.cascading_mw / risk.risk_mw:.0%} of it comes from cascades"
            if risk.risk_mw
            else ""
        )
        return f"The blackout risk is {risk.risk_mw:.4g} MW{share}."
    assert contents.dispatch
    cost = (
        ""
        if contents.dispatch.cost is None
        else f"The dispatch costs {contents.dispatch.cost:,.2f} $/h. "
    )
    return cost + contents.dispatch.message


def interval_in_words(risk: Risk) -> str:
    low, high = risk.interval_mw
    if risk.method == "exhaustive":
        return f"exact over all N-{risk.options.order} sets"
    if high is None:
        return f"at least {low:.4g} MW, with no upper bound"
    kind = f"{CONFIDENCE:.0%} interval" if risk.method == "sample" else "estimated bounds"
    return f"{kind} {low:.4g} to {high:.4g} MW"
