"""Which lines to upgrade: by influence, against the classical performance index (Hines, IV-C)."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Floats
from gridfall.cascade.dc.relay import Relay
from gridfall.cascade.registry import as_factory
from gridfall.cascade.simulator import SimulatorFactory, as_simulator, run_batch
from gridfall.errors import InfeasibleError, InputError
from gridfall.grid.data import Grid
from gridfall.grid.topology import meshed_branches
from gridfall.io.json import records
from gridfall.options import FitOptions, GridOptions, RiskOptions, RunOptions
from gridfall.options.checks import count_within
from gridfall.powerflow.balance import balanced
from gridfall.powerflow.dc import DcNetwork
from gridfall.powerflow.result import dc_power_flow
from gridfall.ranking import largest_first
from gridfall.risk.learning.influence import InfluenceGraph, influence_graph
from gridfall.scenarios.assess import assess_risk
from gridfall.scenarios.cascades import cascades_behind
from gridfall.scenarios.coordinate import rated_for
from gridfall.scenarios.load import adjusted

LONG_CASCADE = 10  # dependent outages


@dataclass(frozen=True, eq=False, repr=False)
class Upgrades:
    grid: Grid
    graph: InfluenceGraph
    plans: pd.DataFrame  # no upgrade, by performance index, by influence
    long_cascades: int  # of the grid as it is; the table's means are over their outages

    @property
    def finding(self) -> str:
        before, by_index, by_influence = self.plans["risk_mw"]
        if not before:
            return (
                "No simulated outage loses enough load to count, so no upgrade can lower the risk."
            )
        return (
            "Upgrading the lines with most influence changes the risk by "
            f"{by_influence / before - 1:+.0%}; as many by the performance index change it by "
            f"{by_index / before - 1:+.0%}."
        )

    def summary(self) -> dict[str, Any]:
        return {
            "finding": self.finding,
            "long_cascades": self.long_cascades,
            "plans": records(self.plans),
        }


def compare_upgrades(
    grid: Grid,
    lines: int = 10,
    factor: float = 2.0,
    risk: RiskOptions = RiskOptions(),
    fit: FitOptions = FitOptions(),
    simulator: SimulatorFactory = Relay,
    run: RunOptions = RunOptions(),
    *,
    coordinate: bool = True,
) -> Upgrades:
    """Multiply the ratings of each ranking's top lines, and simulate the same outages again."""
    if risk.method == "chemistry":
        raise InputError("upgrades are compared on the same outages: use exhaustive or sample")
    count_within(lines, "lines", 1, sys.maxsize)
    factor = GridOptions(upgrade_factor=factor).upgrade_factor
    simulator = as_factory(simulator)
    if coordinate:
        grid = rated_for(grid, simulator)
    run = replace(run, out=None)
    before = assess_risk(grid, risk, simulator, run, coordinate=False)
    cascades, log = cascades_behind(before, as_simulator(simulator(grid)), run)
    graph = influence_graph(log, fit)
    if not graph.is_stable:
        raise InfeasibleError(graph.finding)
    by_influence = [int(name) for name in graph.components.query("criticality > 0")["name"][:lines]]
    by_index = (largest_first(performance_index(grid))[: len(by_influence)] + 1).tolist()
    long = [c.outages for c in cascades if len(c.trips) >= LONG_CASCADE]

    rows = []
    for plan, chosen in (
        ("none", []),
        ("performance index", by_index),
        ("influence", by_influence),
    ):
        options = GridOptions(
            emergency=grid.emergency_factor, upgrade=tuple(chosen), upgrade_factor=factor
        )
        upgraded = adjusted(grid, options)
        after = before
        if chosen:
            after = assess_risk(upgraded, before.options, simulator, run, coordinate=False)
        means = [np.nan, np.nan]
        if long:
            losses = run_batch(as_simulator(simulator(upgraded)), np.array(long))
            means = [losses.lost_mw.mean(), losses.trip_count.mean()]
        rows.append(
            (
                plan,
                ",".join(map(str, chosen)),
                after.risk_mw,
                *after.interval_mw,
                after.blackouts,
                *means,
            )
        )
    columns = [
        "plan",
        "branches",
        "risk_mw",
        "low_mw",
        "high_mw",
        "blackouts",
        "mean_lost_mw",
        "mean_trips",
    ]
    return Upgrades(grid, graph, pd.DataFrame(rows, columns=columns), len(long))


def performance_index(grid: Grid) -> Floats:
    """For each outage, the sum of squared loadings after it. Zero for a bridge."""
    flow = dc_power_flow(balanced(grid)).branches["from_mw"].to_numpy()
    index = np.zeros(len(flow))
    for outages, factors in DcNetwork(grid).outage_factor_blocks(meshed_branches(grid)):
        index[outages] = (((flow + factors * flow[outages, None]) / grid.emergency_mva) ** 2).sum(
            axis=1
        )
    return index
