"""One point of a sweep: what its settings mean, and what was found there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from gridfall.cascade.registry import attributes_of, bound_options, by_name, with_options
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, GridOptions, OpaOptions, RiskOptions
from gridfall.options.names import SIMULATORS
from gridfall.options.studies import OPA_AXES, SWEEP_AXES
from gridfall.risk.result import Risk
from gridfall.risk.statistics.exceedance import fit_loss_tail

DISPATCH_AXES = "model", "margin", "demand"
CORRELATION_AXES = "rho", "length_km"

_ONLY_IF_KNOWN = "cvar_mw", "notes", "exceedance"  # JSON has these keys only with a value.

Settings = Mapping[str, Any]  # a value for each of some axes; None where one does not apply


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """The figures of one point, named as in `Dispatch`, `Risk` and `LossTail`."""

    settings: Settings
    load_mw: float
    cost: float | None = None
    margin_mw: float | None = None
    status: str
    message: str
    secure: bool = False
    risk_mw: float | None = None
    interval_mw: Sequence[float | None] | None = None
    direct_mw: float | None = None
    cascading_mw: float | None = None
    blackout_probability: float | None = None
    blackouts: int | None = None
    tail_exponent: float | None = None
    tail_error: float | None = None
    tail_from_mw: float | None = None
    tail_gap: float | None = None
    tail_verdict: str | None = None
    tail_p_value: float | None = None
    cvar_mw: float | None = None
    notes: Sequence[str] | None = None
    exceedance: Mapping[str, Any] | None = None  # `loss_mw` and `probability`, where that falls

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """Read a point from its checkpoint."""
        settings = {name: value for name, value in record.items() if name in SWEEP_AXES}
        figures = {name: value for name, value in record.items() if name not in settings}
        if figures["tail_exponent"] is not None:  # The first release stored a fit, but no test.
            figures.setdefault("tail_verdict", "untested")
        return cls(settings=settings, **figures)

    def record(self) -> dict[str, Any]:
        """Return the point as its checkpoint and the JSON have it."""
        record = {**self.settings, **vars(self)}
        left_out = ["settings", *(name for name in _ONLY_IF_KNOWN if record[name] is None)]
        return {name: value for name, value in record.items() if name not in left_out}

    def with_risk(self, risk: Risk) -> Self:
        """Return the point with the figures of its risk."""
        levels, at_least = risk.exceedance.to_numpy().T
        tail = fit_loss_tail(levels, at_least, risk.blackouts)
        fitted = {} if tail is None else tail._asdict()
        falls = at_least > [*at_least[1:], 0]
        return replace(
            self,
            risk_mw=risk.risk_mw,
            interval_mw=risk.interval_mw,
            direct_mw=risk.direct_mw,
            cascading_mw=risk.cascading_mw,
            blackout_probability=risk.blackout_probability,
            blackouts=risk.blackouts,
            cvar_mw=risk.cvar_mw,
            notes=risk.notes,
            exceedance={"loss_mw": levels[falls], "probability": at_least[falls]},
            **{f"tail_{name}": value for name, value in fitted.items()},
        )


def scaling_at(settings: Settings, grid: Grid) -> GridOptions:
    """Return the options that scale a grid to a point's demand, and change nothing else."""
    return GridOptions(demand=settings["demand"], emergency=grid.emergency_factor)


def dispatch_options_at(settings: Settings, options: DispatchOptions) -> DispatchOptions:
    """Return the options with a point's model and margin."""
    if not DispatchOptions(model=settings["model"]).formulation.has_voltage_controls:
        options = replace(options, switched_shunts=None, tap_range=0.0)
    return replace(options, model=settings["model"], margin=settings["margin"])


def takes_opa_options(name: str) -> bool:
    """Return whether the axes that are OPA's settings apply to the simulator of this name."""
    return name in SIMULATORS and attributes_of(by_name(name)).options_class is OpaOptions


def simulator_at(settings: Settings, factory: SimulatorFactory) -> SimulatorFactory:
    """Return a point's simulator, with any of OPA's settings that are swept."""
    swept = {name: settings[name] for name in OPA_AXES if name in settings}
    if not swept or not takes_opa_options(settings["simulator"]):
        return factory
    return with_options(factory, replace(bound_options(factory) or OpaOptions(), **swept))


def risk_options_at(settings: Settings, options: RiskOptions) -> RiskOptions:
    """Return the options with a point's correlation."""
    return replace(options, rho=settings["rho"], length_km=settings["length_km"])
