"""Findings and assumptions, in sentences."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gridfall.cascade.simulators import DESCRIPTIONS
from gridfall.report.contents import Contents
from gridfall.risk.interval import CONFIDENCE
from gridfall.risk.probability import UNIFORM_PROBABILITY
from gridfall.risk.result import Risk

if TYPE_CHECKING:
    from gridfall.scenarios.dispatch_result import Dispatch

_MODELS = {
    "proportional": "the file's outputs, scaled to meet demand without regard to cost",
    "dcopf": "least cost under DC power flow, without regard to outages",
    "acopf": "least cost under AC power flow (a local optimum), without regard to outages",
    "sc-dcopf": "least cost under DC power flow, secured against the outages",
    "sc-acopf": "least cost under AC power flow (a local optimum), secured against the outages",
}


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


def assumptions(contents: Contents) -> Iterator[tuple[str, str]]:
    grid = contents.grid
    yield (
        "Case",
        (
            f"{grid.name}: {len(grid.buses):,} buses, {len(grid.branches):,} branches and "
            f"{grid.load_mw:,.1f} MW of load. {' '.join(grid.changes)}"
        ),
    )
    yield (
        "Ratings",
        (
            f"The normal rating is rateA. The emergency rating is rateB, or {grid.emergency_factor:g} "
            "times rateA where the case has none; security and trips use it."
        ),
    )
    for warning in grid.warnings:
        yield "Data", f"{warning[0].upper()}{warning[1:]}."
    if contents.dispatch:
        yield from _of_dispatch(contents.dispatch)
    if contents.risk:
        yield from _of_risk(contents.risk)
    if plan := contents.mitigation:
        again = (
            "on new samples, as was the old one" if plan.risk_after.method == "sample" else "afresh"
        )
        yield (
            "Mitigation",
            (
                f"A branch's RSI is the fall in risk when it alone carries {plan.options.shift:.2%} of demand "
                f"less, with the same units and on the same outages. Up to {plan.options.lines} top lines "
                f"share that shift in proportion to their RSI. The new dispatch was simulated {again}."
            ),
        )


def _of_dispatch(dispatch: "Dispatch") -> Iterator[tuple[str, str]]:
    options = dispatch.options
    yield "Dispatch", f"{options.model}: {_MODELS[options.model]}."
    yield (
        "Commitment",
        (
            "The units that run in the file."
            if options.margin is None
            else f"Units are chosen at least cost in the DC model to leave {options.margin:.0%} of demand "
            "spare. Wind and solar may be curtailed. Start-up costs are left out."
        ),
    )
    listed = (
        "The listed contingencies"
        if options.contingencies is not None
        else "Every single branch outage"
    )
    yield (
        "Outages",
        (
            f"{listed}{', and the loss of each unit' if options.generator_outages else ''}. "
            f"The {len(dispatch.islanding_outages)} branches whose loss splits the grid are outside the criterion. "
            + (
                f"After an outage each unit may move by {options.corrective:.0%} of its capacity."
                if options.corrective
                else "Units keep their outputs after an outage."
            )
        ),
    )
    if options.is_ac:
        low, high = options.outage_voltage_pu
        yield (
            "Voltage",
            (
                f"After an outage, voltages stay within {low:g} to {high:g} pu, or the bus's own band where "
                "wider. Plants hold their set points within their reactive limits; the reference bus covers "
                f"the losses. Shunts are {'switched' if options.switched_shunts else 'fixed'}, and taps "
                + (
                    f"move within {options.tap_range:g} of 1."
                    if options.tap_range
                    else "are fixed."
                )
            ),
        )


def _of_risk(risk: Risk) -> Iterator[tuple[str, str]]:
    options, settings = risk.options, dict(risk.simulator_settings)
    described = DESCRIPTIONS.get(risk.simulator, "your own")
    listed = "".join(
        f" {name.replace('_', ' ').capitalize()}: {value}." for name, value in settings.items()
    )
    yield "Simulator", f"{risk.simulator}: {described}.{listed}"
    if risk.grid.outage_probability is not None:
        chance = "Each branch is out with the probability in the table of outage rates."
    elif options.probability == "uniform":
        chance = f"Each branch is out with probability {UNIFORM_PROBABILITY:.4g}."
    else:
        chance = (
            f"Some set of {options.order} branches fails with probability {options.event_probability:g}, "
            "each in proportion to the product of its impedances."
        )
    joined = "Outages are independent."
    if options.is_correlated:
        copula = (
            "Gaussian copula"
            if options.copula == "gaussian"
            else f"t copula of {options.degrees_of_freedom:g} degrees of freedom"
        )
        joined = f"A {copula} joins them, with correlation {options.rho:g} falling over {options.length_km:g} km."
    yield "Probability", f"{chance} {joined}"
    yield (
        "Losses",
        (
            f"A loss under {options.blackout:.1%} of the load counts as zero."
            if options.blackout
            else "Every loss counts."
        )
        + " Direct loss is what the outages cut off before anything trips or is shed.",
    )
    searches = {
        "exhaustive": f"All {risk.contingencies:,} sets of {options.order} branches.",
        "sample": f"{risk.contingencies:,} sets of {options.order} branches, drawn by probability with seed {options.seed}.",
        "chemistry": f"{risk.trials or 0:,} Random Chemistry trials with seed {options.seed} and sizes "
        f"{', '.join(map(str, risk.scheme or ()))}. Minimal sets of up to {options.order} branches count. "
        "The bounds are Chao's and RCP's estimates, not a confidence interval.",
    }
    yield "Search", searches[risk.method]
