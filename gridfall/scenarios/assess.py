"""The risk of a grid at its operating point, by the method that suits."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridfall.cascade.protocol import Simulator, SimulatorFactory, name_of, quick_sets, settings_of
from gridfall.cascade.relay import Relay
from gridfall.cascade.simulators import as_factory
from gridfall.grid.data import Grid
from gridfall.io.folders import claim, digest, grid_digest, machines_digest
from gridfall.options import Method, RiskOptions, RunOptions
from gridfall.risk.assessment import Assessment
from gridfall.risk.minimal_sets import by_chemistry
from gridfall.risk.nk import exhaustive, sampled
from gridfall.risk.result import Risk
from gridfall.scenarios.coordinate import rated_for


def assess_risk(
    grid: Grid,
    options: RiskOptions = RiskOptions(),
    simulator: SimulatorFactory = Relay,
    run: RunOptions = RunOptions(),
    *,
    coordinate: bool = True,
) -> Risk:
    """The expected load lost to N-k outages and the cascades that follow them.

    With `run.out`, the search checkpoints there. The same call resumes it, extends it to more
    samples or trials, or weights it by other probabilities without simulating again.
    With `coordinate`, a case with no ratings gets them from the slow loop if OPA simulates it.
    """
    simulator = as_factory(simulator)
    if coordinate:
        grid = rated_for(grid, simulator)
    built = simulator(grid)
    options = replace(options, method=options.method or default_method(grid, built, options))
    assessment = Assessment(grid, built, options, run, brief=False)
    study = _what_is_simulated(assessment)
    if run.out is not None:
        claim(Path(run.out), study)
    return replace(finish(assessment), _study=study)


def finish(assessment: Assessment, stream: int = 0) -> Risk:
    """Another `stream` draws other samples from the same seed."""
    if assessment.options.method == "chemistry":
        return by_chemistry(assessment)
    return (
        sampled(assessment, stream)
        if assessment.options.method == "sample"
        else exhaustive(assessment)
    )


def briefly(
    grid: Grid, options: RiskOptions, simulator: SimulatorFactory, run: RunOptions, stream: int = 0
) -> Risk:
    """The risk without what only a report needs. The options name their method."""
    return finish(Assessment(grid, simulator(grid), options, run, brief=True), stream)


def default_method(grid: Grid, simulator: Simulator, options: RiskOptions) -> Method:
    sets = math.comb(int(grid.branches.in_service.sum()), options.order)
    return "exhaustive" if sets <= quick_sets(simulator) else "sample"


def _what_is_simulated(assessment: Assessment) -> dict[str, Any]:
    """All that decides the simulated sets and their losses, and nothing that only weights them."""
    options = assessment.options
    study: dict[str, Any] = {
        "command": "risk",
        "grid": grid_digest(assessment.grid),
        "simulator": name_of(assessment.simulator),
        **settings_of(assessment.simulator),
        "method": options.method,
        "blackout": options.blackout,
    }
    if study["simulator"] == "dynamic":
        study |= machines_digest(assessment.grid)
    if options.method == "chemistry":
        return study | {"seed": options.seed, "scheme": options.scheme}
    if options.method == "sample":
        study |= {"seed": options.seed, "probability": digest(assessment.model.marginals)}
    return study | {"k": options.order}
