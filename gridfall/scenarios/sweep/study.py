"""Risk over demand, margin, dispatch, simulator and correlation: Dai et al., IV."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from gridfall.cascade.registry import as_factory
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import GridfallError, InfeasibleError, InputError
from gridfall.grid.data import Grid
from gridfall.io.store.checkpoints import Parts
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import study_of
from gridfall.io.store.stages import each_part
from gridfall.options import (
    DispatchOptions,
    GridOptions,
    OpaOptions,
    RiskOptions,
    RunOptions,
)
from gridfall.options.checks import unknown
from gridfall.options.reading import as_items
from gridfall.options.studies import OPA_AXES, SWEEP_AXES
from gridfall.risk.statistics.exceedance import LossTail, fit_loss_tail
from gridfall.scenarios.assess import evaluate_risk
from gridfall.scenarios.coordinate import rated_for
from gridfall.scenarios.dispatch.study import dispatch
from gridfall.scenarios.load import adjusted
from gridfall.scenarios.sweep.result import Sweep

MOST_POINTS = 10_000
_NUMBERS = "risk_mw interval_mw direct_mw cascading_mw blackout_probability blackouts".split()
Settings = dict[str, Any]


def sweep(
    grid: Grid,
    over: Mapping[str, Sequence[Any]],
    options: DispatchOptions = DispatchOptions(),
    risk: RiskOptions = RiskOptions(),
    simulators: Mapping[str, SimulatorFactory] | None = None,
    run: RunOptions = RunOptions(),
    critical_slope: float = 1.0,
    *,
    coordinate: bool = True,
) -> Sweep:
    """The risk at every combination of the values in `over`. Infeasible points are marked.

    Its keys are demand, margin, model, simulator, rho, length_km and the fields of OpaOptions.
    `simulators` gives a simulator's name other settings, or a simulator of your own.
    With `run.out` finished points are kept there, and serve any later sweep of the same study.
    """
    if not 0 < critical_slope < math.inf:
        raise InputError(f"critical_slope must be a number above 0, not {critical_slope}")
    axes = _axes(over, options, risk)
    if not isinstance(simulators, Mapping | None):
        raise InputError("simulators must be a mapping by name, such as {'mine': MySimulator}")
    own = {name: as_factory((simulators or {}).get(name, name)) for name in axes["simulator"]}
    operations = _combinations(axes, ["model", "margin", "demand"])
    cascades = _combinations(axes, ["simulator", *(a for a in OPA_AXES if a in axes)])
    weightings = _combinations(axes, ["rho", "length_km"])
    task = _Task(grid, options, risk, own)
    task.check(operations, cascades, weightings)
    if coordinate and list(own) == ["opa"]:
        grid = rated_for(grid, own["opa"])
        task = replace(task, grid=grid)
    fixed = replace(options, model="acopf", margin=None), replace(risk, rho=0.0, length_km=0.0)
    study = study_of("sweep", grid, *fixed, simulators=own)
    used = {name: simulator.identity for name, simulator in study.simulators.items()}
    keys = [[operation, cascades, weightings, used] for operation in operations]
    with hold(run.out, study) as folder:
        parts = each_part(task, keys, Parts(folder, "points"), grid, run, "Points")
    rows = [row for part in parts for row in part]
    return Sweep(grid, list(axes), critical_slope, rows, study)


def _axes(
    over: Mapping[str, Sequence[Any]], options: DispatchOptions, risk: RiskOptions
) -> dict[str, list[Any]]:
    if not isinstance(over, Mapping):
        raise InputError(f"over must be a mapping such as {{'demand': [0.9, 1.0]}}, not {over!r}")
    axes: dict[str, list[Any]] = {
        "demand": [1.0],
        "margin": [options.margin],
        "model": [options.model],
        "simulator": ["opa" if set(over) & set(OPA_AXES) else "relay"],
        "rho": [risk.rho],
        "length_km": [risk.length_km],
    }
    for name, values in over.items():
        if name not in SWEEP_AXES:
            raise unknown(name, SWEEP_AXES, "axis")
        axes[name] = _axis(name, values)
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"a sweep of {count:,} points is past the limit of {MOST_POINTS:,}")
    if set(over) & set(OPA_AXES) and "opa" not in axes["simulator"]:
        raise InputError("OPA's settings need the simulator opa")
    return axes


def _axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, range) and len(values) > MOST_POINTS:  # It may not fit in memory.
        raise InputError(f"{name} has {len(values):,} values, past the limit of {MOST_POINTS:,}")
    if name in ("model", "simulator"):
        values = as_items(values)
        if not all(isinstance(value, str) for value in values):
            raise InputError(f"{name} takes names. Name a simulator of your own in `simulators`")
    else:
        values = SWEEP_AXES[name].read_each(values)
    if not values:
        raise InputError(f"{name} needs a list of values")
    return list(dict.fromkeys(values))


def _combinations(axes: Mapping[str, list[Any]], names: list[str]) -> list[Settings]:
    """Without those that differ only in a setting which their model or simulator lacks."""
    found = {}
    for values in product(*(axes[name] for name in names)):
        settings = dict(zip(names, values, strict=True))
        if settings.get("model") == "proportional":
            settings["margin"] = None
        if settings.get("simulator", "opa") != "opa":
            settings |= dict.fromkeys(names[1:])
        found[tuple(settings.values())] = settings
    return list(found.values())


@dataclass(frozen=True)
class _Task:
    """One dispatch, and its risk under each simulator and correlation."""

    grid: Grid
    options: DispatchOptions
    risk: RiskOptions
    simulators: Mapping[str, SimulatorFactory]

    def check(self, *settings: list[Settings]) -> None:
        """Refuse a bad value now, not hours into the sweep."""
        builders: list[Any] = [self._operation, self._simulator, self._risk]
        for build, values in zip(builders, settings, strict=True):
            for each in values:
                build(**each)

    def __call__(self, run: RunOptions, key: list[Any]) -> list[Settings]:
        operation, cascades, weightings, _ = key
        scaled, options = self._operation(**operation)
        grid, point = adjusted(self.grid, scaled), None
        try:
            result = dispatch(grid, options, run)
            point = result.grid if result.is_feasible else None
            state = {"status": result.status, "message": result.message, "secure": result.secure}
            state |= {"cost": point and result.cost, "margin_mw": point and result.margin_mw}
        except InputError:
            raise
        except GridfallError as error:
            state = {"status": "failed", "message": str(error), "secure": False}
        about = {**operation, "load_mw": grid.load_mw, "cost": None, "margin_mw": None, **state}
        rows = []
        for cascade in cascades:
            # Through a checkpoint, every correlation after the first is weighted, not simulated.
            with tempfile.TemporaryDirectory() as folder:
                scratch = Path(folder) if len(weightings) > 1 else None
                for weighting in weightings:
                    found = point and self._assessed(point, cascade, weighting, run, scratch)
                    missing = dict.fromkeys([*_NUMBERS, *(f"tail_{f}" for f in LossTail._fields)])
                    rows.append(about | cascade | weighting | missing | (found or {}))
        return rows

    def _assessed(
        self,
        grid: Grid,
        cascade: Settings,
        weighting: Settings,
        run: RunOptions,
        scratch: Path | None,
    ) -> Settings:
        try:
            options, simulator = self._risk(**weighting), self._simulator(**cascade)
            risk = evaluate_risk(grid, options, simulator, run, detailed=True, folder=scratch)
        except InfeasibleError as error:
            return {"status": "infeasible", "message": str(error)}
        levels, at_least = risk.exceedance.to_numpy().T
        tail = fit_loss_tail(levels, at_least, risk.blackouts)
        falls = at_least > [*at_least[1:], 0]
        return (
            {name: getattr(risk, name) for name in _NUMBERS}
            | ({f"tail_{name}": value for name, value in tail._asdict().items()} if tail else {})
            | ({} if risk.cvar_mw is None else {"cvar_mw": risk.cvar_mw})
            | {"notes": risk.notes}
            | {"exceedance": {"loss_mw": levels[falls], "probability": at_least[falls]}}
        )

    def _operation(self, demand: float, **changes: Any) -> tuple[GridOptions, DispatchOptions]:
        if not DispatchOptions(model=changes["model"]).formulation.has_voltage_controls:
            changes |= {"switched_shunts": None, "tap_range": 0.0}
        scaled = GridOptions(demand=demand, emergency=self.grid.emergency_factor)
        return scaled, replace(self.options, **changes)

    def _simulator(self, simulator: str, **opa: Any) -> SimulatorFactory:
        factory = self.simulators[simulator]
        if simulator != "opa" or not opa:
            return factory
        usual = getattr(factory, "keywords", {}).get("options", OpaOptions())
        return partial(factory, options=replace(usual, **opa))  # type: ignore[call-arg]

    def _risk(self, **weighting: Any) -> RiskOptions:
        return replace(self.risk, **weighting)
