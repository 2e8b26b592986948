"""Risk over demand, margin, dispatch, simulator and correlation: Dai et al., section IV."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from gridfall.cascade.registry import as_factory
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import GridfallError, InfeasibleError, InputError, unknown, warn
from gridfall.grid.data import Grid
from gridfall.io.store.checkpoints import Parts
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import formulation_identity, study_of
from gridfall.io.store.stages import each_part
from gridfall.options import DispatchOptions, RiskOptions, RunOptions
from gridfall.options.names import SIMULATORS
from gridfall.options.reading import as_items
from gridfall.options.studies import OPA_AXES, SWEEP_AXES
from gridfall.risk.assessment import Assessment
from gridfall.risk.probability.outages import times_digest
from gridfall.scenarios.assess import evaluate_risk
from gridfall.scenarios.coordinate import rated_for
from gridfall.scenarios.dispatch.study import dispatch
from gridfall.scenarios.sweep import points
from gridfall.scenarios.sweep.points import Settings
from gridfall.scenarios.sweep.result import Sweep

MOST_POINTS = 10_000  # More are most likely a slip in a range, and would take days.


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
    """Find the dispatch and its risk at every combination of some settings.

    Parameters
    ----------
    grid : Grid
        The case, at a demand of 1.
    over : mapping
        The values of each axis: `demand`, `margin`, `model`, `simulator`, `rho`, `length_km`, and
        OPA's `gamma`, `p0`, `p1`, `trip_margin`, `unsheddable` and `loading`.
    options : DispatchOptions
        How each point is dispatched, but for what `over` varies.
    risk : RiskOptions
        How its risk is found, likewise.
    simulators : mapping, optional
        For a name on the axis `simulator`: one of ours with other settings, or your own.
    run : RunOptions
        The workers. With `out`, finished points are kept there, and serve any later sweep of the
        same study.
    critical_slope : float
        The rise in risk that counts as critical, in MW for each percent of demand.
    coordinate : bool
        Whether a case with no ratings gets them from the slow loop, if OPA alone simulates it.

    Returns
    -------
    Sweep
        Every point, with the infeasible ones marked.

    Raises
    ------
    InputError
        Before any work, if an axis or one of its values is not valid.

    Examples
    --------
    >>> import gridfall
    >>> over = {"demand": [0.8, 1.0], "model": ["dcopf"]}
    >>> gridfall.sweep(gridfall.load_case("case9"), over).points["load_mw"].round().tolist()
    [252.0, 315.0]
    """
    if not 0 < critical_slope < math.inf:
        raise InputError(f"critical_slope must be a number above 0, not {critical_slope}")
    axes = _axes(over, options, risk)
    if not isinstance(simulators, Mapping | None):
        raise InputError("simulators must be a mapping by name, such as {'mine': MySimulator}")
    factories = {name: as_factory((simulators or {}).get(name, name)) for name in axes["simulator"]}
    operations = _combinations(axes, points.DISPATCH_AXES)
    cascades = _combinations(axes, ["simulator", *(axis for axis in OPA_AXES if axis in axes)])
    correlations = _combinations(axes, points.CORRELATION_AXES)

    # Refuse a bad value now, not hours into the sweep.
    for settings in operations:
        points.dispatch_inputs(settings, grid, options)
    for cascade, correlation in product(cascades, correlations):
        points.risk_inputs(cascade | correlation, risk, factories[cascade["simulator"]])

    # A name that only `simulators` knows is taken to run on the ratings as they are.
    if coordinate and len(factories) == 1 and axes["simulator"][0] in SIMULATORS:
        grid = rated_for(grid, *factories.values())
    # Each point names its own value of these, so they are no part of the study's identity.
    options = replace(options, model="acopf", margin=None)
    risk = replace(risk, rho=0.0, length_km=0.0)
    study = study_of("sweep", grid, options, risk, simulators=factories)
    identities = {name: simulator.identity for name, simulator in study.simulators.items()}
    keys = [
        [operation, cascades, correlations, identities | formulation_identity(operation["model"])]
        for operation in operations
    ]
    task = _PointsOfOneDispatch(grid, options, risk, factories)
    with hold(run.out, study) as folder:
        kept = Parts(folder, "points", times_digest(grid, risk))
        parts = each_part(task, keys, kept, grid, run, "Points")
    table = points.table_of((point for part in parts for point in part), risk.voll)
    if (table["risk_mw"].notna() & table["unserved_mw"].isna()).any() and risk.voll is not None:
        warn(
            "some points are from an earlier Gridfall, which kept too little to price their risk. "
            "A sweep in a new folder gives its cost"
        )
    return Sweep(grid, axes, critical_slope, study, table, RunOptions(workers=run.workers))


def _axes(
    over: Mapping[str, Sequence[Any]], options: DispatchOptions, risk: RiskOptions
) -> dict[str, list[Any]]:
    """Return the values of every axis. One that is not swept has its value from the options."""
    if not isinstance(over, Mapping):
        raise InputError(f"over must be a mapping such as {{'demand': [0.9, 1.0]}}, not {over!r}")
    sweeps_opa = any(axis in over for axis in OPA_AXES)
    axes: dict[str, list[Any]] = {
        "demand": [1.0],
        "margin": [options.margin],
        "model": [options.model],
        "simulator": ["opa" if sweeps_opa else "relay"],
        "rho": [risk.rho],
        "length_km": [risk.length_km],
    }
    for name, values in over.items():
        if name not in SWEEP_AXES:
            raise unknown(name, SWEEP_AXES, "axis")
        axes[name] = _distinct_values(name, values)
    count = math.prod(map(len, axes.values()))
    if count > MOST_POINTS:
        raise InputError(f"a sweep of {count:,} points is past the limit of {MOST_POINTS:,}")
    if sweeps_opa and not any(map(points.takes_opa_options, axes["simulator"])):
        raise InputError("OPA's settings need the simulator opa")
    return axes


def _distinct_values(name: str, values: Any) -> list[Any]:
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


def _combinations(axes: Mapping[str, list[Any]], names: Sequence[str]) -> list[dict[str, Any]]:
    """Return all but those that differ only in a setting which their model or simulator lacks."""
    found = {}
    for values in product(*(axes[name] for name in names)):
        settings = dict(zip(names, values, strict=True))
        if settings.get("model") == "proportional":
            settings["margin"] = None
        if "simulator" in settings and not points.takes_opa_options(settings["simulator"]):
            settings |= {name: None for name in names if name in OPA_AXES}
        found[tuple(settings.values())] = settings
    return list(found.values())


@dataclass(frozen=True)
class _PointsOfOneDispatch:
    """A worker's task: one dispatch, and its risk under each simulator and correlation."""

    grid: Grid
    options: DispatchOptions
    risk: RiskOptions
    simulators: Mapping[str, SimulatorFactory]

    def __call__(self, run: RunOptions, key: list[Any]) -> list[dict[str, Any]]:
        operation, cascades, correlations, _ = key
        dispatched, grid = self._dispatch(operation, run)
        found = []
        for cascade in cascades:
            # Through a checkpoint, every correlation after the first is weighted, not simulated.
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch) if len(correlations) > 1 else None
                for correlation in correlations:
                    settings = operation | cascade | correlation
                    risk = {} if grid is None else self._risk(settings, grid, run, folder)
                    found.append(settings | dispatched | risk)
        return found

    def _dispatch(self, settings: Settings, run: RunOptions) -> tuple[dict[str, Any], Grid | None]:
        """Return a point's figures without its risk, and the grid at its dispatch if it has one."""
        grid, options = points.dispatch_inputs(settings, self.grid, self.options)
        figures = dict.fromkeys(points.FIGURES) | {"load_mw": grid.load_mw}
        try:
            found = dispatch(grid, options, run)
        except InputError:
            raise
        except GridfallError as error:
            return figures | {"status": "failed", "message": str(error), "secure": False}, None
        figures |= {"status": found.status, "message": found.message, "secure": found.secure}
        if not found.is_feasible:
            return figures, None
        if found.worst_islanding_outage is not None:
            figures["islanding_loss_mw"] = found.worst_islanding_outage.lost_mw
        figures |= {"lower_bound": found.lower_bound, "gap": found.gap}
        return figures | {"cost": found.cost, "margin_mw": found.margin_mw}, found.grid

    def _risk(
        self, settings: Settings, grid: Grid, run: RunOptions, folder: Path | None
    ) -> dict[str, Any]:
        """Return the figures of a point's risk, or why its simulator cannot start."""
        inputs = points.risk_inputs(settings, self.risk, self.simulators[settings["simulator"]])
        try:
            risk = evaluate_risk(Assessment(grid, *inputs, run, detailed=True, folder=folder))
        except InfeasibleError as error:
            return {"status": "infeasible", "message": str(error)}
        return points.risk_figures(risk)
