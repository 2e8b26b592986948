"""What the three methods share: a simulator, outage probabilities, and a running account."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridfall.arrays import Floats, Ints
from gridfall.cascade.result import UNSOLVED
from gridfall.cascade.simulator import Simulator, settings_of
from gridfall.grid.data import Grid
from gridfall.io.store.identity.digests import digest
from gridfall.io.store.stages import Stage
from gridfall.options import Method, RiskOptions, RunOptions
from gridfall.risk.probability.copula import MOST_CORRELATED, OutageModel
from gridfall.risk.probability.outages import total_probability
from gridfall.risk.result import Evidence, Risk
from gridfall.risk.search.blackouts import Found, Search
from gridfall.risk.search.blocks import Blocks, Listed
from gridfall.risk.search.tally import Tally, largest_loss_mw
from gridfall.risk.statistics.cvar import WorstLosses

# The correlations of Clarfeld et al.'s tables.
TABLE_RHO = (0.0, 0.05, 0.1, 0.15)
TABLE_LENGTH_KM = (0.0, 100.0, 200.0, 300.0)

_MOST_KEPT = 300_000


class Assessment:
    """`detailed` adds what only a report needs: minimal sets and the table of correlations."""

    def __init__(
        self,
        grid: Grid,
        simulator: Simulator,
        options: RiskOptions,
        run: RunOptions,
        detailed: bool,
    ) -> None:
        self.grid, self.simulator, self.options, self.run = grid, simulator, options, run
        self.detailed = detailed
        self.folder: Path | None = None  # for checkpoints, once it is held for this search
        self.model = OutageModel.of(grid, options)
        self.branches = np.flatnonzero(grid.branches.in_service) + 1
        self.threshold_mw = options.blackout * grid.load_mw
        self.notes: list[str] = []
        self.tally = Tally(grid)
        tail = 0.0 if options.cvar is None else 1 - options.cvar
        self._tail = tail * total_probability(self.model.marginals, options.order)
        self._worst = WorstLosses(
            self._tail * (options.samples if options.method == "sample" else 1)
        )
        self._evidence: list[Evidence] | None = []
        self._kept = 0
        self._table: dict[tuple[float, float], OutageModel] = {}
        self._table_risk: dict[tuple[float, float], Floats] = {}  # by set size
        placed = (
            grid.coordinates is not None
            and options.order <= MOST_CORRELATED
            and self.model.marginals.max() < 1
        )
        if detailed and (placed or options.is_correlated):
            rhos, lengths = (
                sorted({*TABLE_RHO, options.rho}),
                sorted({*TABLE_LENGTH_KM, options.length_km}),
            )
            model = self.model
            for rho, length in product(rhos, lengths):
                model = self._table[rho, length] = model.under(
                    replace(options, rho=rho, length_km=length)
                )
                self._table_risk[rho, length] = np.zeros(options.order + 1)
        if grid.coordinates is None and options.rho * options.length_km:
            self.notes.append(
                f"The case has no coordinates, so distances come from an invented layout "
                f"{options.width_km:g} km wide."
            )

    def search(self, blocks: Blocks) -> Search:
        return Search(self.simulator, blocks, self.threshold_mw, self.detailed)

    def stage(self, name: str, task: Any, kind: Any = Found) -> Stage[Any]:
        return Stage(name, task, kind, self.folder, self.run, self.simulator.thread_safe)

    def everything_in(self, blocks: Blocks, name: str, label: str) -> Iterator[Found]:
        return self.stage(name, self.search(blocks)).until(len(blocks), label)

    def listed(self, sets: Ints) -> Iterator[Found]:
        """Simulate some sets, or recall them from a checkpoint."""
        return self.everything_in(Listed(sets), f"listed-{digest(sets)[:16]}", "Listed sets")

    def add(self, found: Found, multiplier: Floats | float) -> Floats:
        """Enter blackouts that each stand for `multiplier` sets. Returns the risk of each."""
        weight = multiplier * self.model.probability(found.sets)
        self.tally.add(found, weight)
        if self._tail:
            self._worst.add(found.lost_mw, weight)
        for key, model in self._table.items():
            risk = multiplier * model.probability(found.sets) * found.lost_mw
            self._table_risk[key][found.sets.shape[1]] += risk.sum()
        self._kept += len(found.sets)
        if self._evidence is None or self._kept > _MOST_KEPT:
            self._evidence = None
        else:
            self._evidence.append(Evidence(found, multiplier))
        return np.asarray(weight * found.lost_mw)

    def result(self, method: Method, scale: float = 1.0, **findings: Any) -> Risk:
        """`scale` multiplies all that was entered: 1 / n for n samples."""
        tally = self.tally
        findings.setdefault("interval_mw", (tally.risk_mw, tally.risk_mw))
        if self._tail:
            samples = tally.simulated if method == "sample" else None
            cvar = self._worst.cvar(self._tail, samples, largest_sample(self.model))
            findings["cvar_mw"], findings["cvar_interval_mw"] = cvar
        notes = list(self.notes)
        if unsolved := tally.by_cause(scale).get(UNSOLVED):
            notes.append(
                f"{unsolved:.4g} MW of the risk is from islands that count as lost because their "
                "equations could not be solved."
            )
        return Risk(
            grid=self.grid,
            options=self.options,
            simulator=str(self.simulator.name),
            simulator_settings=settings_of(self.simulator),
            method=method,
            risk_mw=scale * tally.risk_mw,
            direct_mw=scale * tally.direct_mw,
            by_cause=tally.by_cause(scale),
            blackout_probability=scale * tally.probability,
            contingencies=tally.simulated,
            with_trips=tally.with_trips,
            blackouts=tally.blackouts,
            branches=tally.branches(scale),
            exceedance=tally.exceedance(scale),
            worst=tally.worst(scale),
            correlation=self._correlation_table(scale),
            notes=tuple(notes),
            evidence=self._evidence,
            tally=tally,
            **findings,
        )

    def _correlation_table(self, scale: float) -> pd.DataFrame | None:
        rows = [
            (rho, length, scale * by_size.sum(), by_size[3:4].sum() / (by_size.sum() or 1))
            for (rho, length), by_size in self._table_risk.items()
        ]
        return (
            pd.DataFrame(rows, columns=["rho", "length_km", "risk_mw", "n3_share"])
            if rows
            else None
        )


def largest_sample(model: OutageModel) -> float:
    """The most that one sample could say the risk is."""
    k = model.options.order
    total = total_probability(model.marginals, k)
    return total * model.largest_gain(k) * largest_loss_mw(model.grid)


def doubling(most: int, block: int, precision: float | None) -> list[int]:
    """The amounts of work after which to ask whether the precision is reached."""
    if precision is None:
        return [most]
    return [*(count for n in range(40) if (count := 4 * block * 2**n) < most), most]


def is_precise(risk_mw: float, low: float, high: float | None, precision: float | None) -> bool:
    return (
        precision is not None
        and high is not None
        and risk_mw > 0
        and (high - low) / 2 <= precision * risk_mw
    )
