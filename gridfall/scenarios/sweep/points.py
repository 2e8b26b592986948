"""One point of a sweep: what its settings mean, and the figures that are kept of it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gridfall.cascade.registry import attributes_of, bound_options, by_name, with_options
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, GridOptions, OpaOptions, RiskOptions
from gridfall.options.names import SIMULATORS
from gridfall.options.studies import OPA_AXES, SWEEP_AXES
from gridfall.risk.result import Risk, account_of
from gridfall.risk.statistics.tails import LossTail, fit_loss_tail
from gridfall.scenarios.load import adjusted

Settings = Mapping[str, Any]  # a value for each of some axes; None where one does not apply

DISPATCH_AXES = "model", "margin", "demand"
CORRELATION_AXES = "rho", "length_km"

# A point's figures, named as in `Dispatch`, `Risk` and `LossTail`.
_OF_DISPATCH = "load_mw cost margin_mw status message secure".split()
_OF_RISK = "risk_mw interval_mw direct_mw cascading_mw blackout_probability blackouts".split()
_OF_TAIL = [f"tail_{name}" for name in LossTail._fields]
# Those of `account_of`, the worst loss outside N-1, and the bound. An earlier release's lack them.
ACCOUNT = (
    "cause all_losses_mw single_risk_mw worst_single_mw events_per_year energy_mwh_per_year "
    "unserved_mw risk_cost islanding_loss_mw lower_bound gap"
).split()
FIGURES = [*_OF_DISPATCH, *_OF_RISK, *_OF_TAIL, *ACCOUNT]
# JSON has these keys only with a value.
ONLY_IF_KNOWN = "cvar_mw", "notes", "exceedance", "cause_in_words"


def dispatch_inputs(
    settings: Settings, grid: Grid, options: DispatchOptions
) -> tuple[Grid, DispatchOptions]:
    """Return the grid at a point's demand, and the options with its model and margin."""
    grid = adjusted(grid, GridOptions(demand=settings["demand"], emergency=grid.emergency_factor))
    if not DispatchOptions(model=settings["model"]).formulation.has_voltage_controls:
        options = replace(options, switched_shunts=None, tap_range=0.0, corrective_switching=False)
    return grid, replace(options, model=settings["model"], margin=settings["margin"])


def risk_inputs(
    settings: Settings, options: RiskOptions, simulator: SimulatorFactory
) -> tuple[RiskOptions, SimulatorFactory]:
    """Return the options with a point's correlation, and the simulator with its OPA settings."""
    swept = {name: settings[name] for name in OPA_AXES if name in settings}
    if swept and takes_opa_options(settings["simulator"]):
        opa = replace(bound_options(simulator) or OpaOptions(), **swept)
        simulator = with_options(simulator, opa)
    return replace(options, rho=settings["rho"], length_km=settings["length_km"]), simulator


def takes_opa_options(name: str) -> bool:
    """Return whether the axes that are OPA's settings apply to the simulator of this name."""
    return name in SIMULATORS and attributes_of(by_name(name)).options_class is OpaOptions


def risk_figures(risk: Risk) -> dict[str, Any]:
    """Return what a point keeps of its risk. Of the exceedance curve, that is where it falls."""
    figures = {name: getattr(risk, name) for name in _OF_RISK}
    figures |= account_of(risk) | {"unserved_mw": risk.unserved_mw}
    if risk.cause is not None:
        figures["cause_in_words"] = next(iter(risk.causes_in_words))
    levels, at_least = risk.exceedance[["loss_mw", "probability"]].to_numpy().T
    if tail := fit_loss_tail(levels, at_least, risk.blackouts):
        figures.update(zip(_OF_TAIL, tail, strict=True))
    if risk.cvar_mw is not None:
        figures["cvar_mw"] = risk.cvar_mw
    falls = at_least > [*at_least[1:], 0]
    exceedance = {"loss_mw": levels[falls], "probability": at_least[falls]}
    return figures | {"notes": risk.notes, "exceedance": exceedance}


def table_of(checkpoints: Iterable[dict[str, Any]], voll: float | None = None) -> pd.DataFrame:
    """Return a row for each stored point, with its settings and a column for every figure."""
    rows = []
    for stored in checkpoints:
        if stored["tail_exponent"] is not None:  # The first release stored a fit, but no test.
            stored.setdefault("tail_verdict", "untested")
        unserved_mw = stored.get("unserved_mw")  # It is priced here, so a point serves any voll.
        stored["risk_cost"] = None if voll is None or unserved_mw is None else voll * unserved_mw
        settings = [name for name in stored if name in SWEEP_AXES]
        rows.append({name: stored.get(name) for name in (*settings, *FIGURES, *ONLY_IF_KNOWN)})
    return pd.DataFrame(rows).astype({"blackouts": "Int64"})
