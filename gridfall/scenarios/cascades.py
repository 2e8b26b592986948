"""Simulate given or random outages in full."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridfall.cascade.protocol import Cascade, Simulator
from gridfall.errors import InputError
from gridfall.grid.contingency import parse_contingency
from gridfall.grid.data import Grid
from gridfall.options import RiskOptions, RunOptions
from gridfall.parallel import spread
from gridfall.risk.copula import OutageModel

_BLOCK = 50


def parse_outages(grid: Grid, text: str) -> list[int]:
    outage = parse_contingency(grid, text)
    if outage.generators:
        raise InputError("a cascade starts from branch outages, not from generators")
    return (grid.closed_positions(branch + 1 for branch in outage.branches) + 1).tolist()  # type: ignore[no-any-return]


def draw_outages(grid: Grid, count: int, options: RiskOptions) -> list[list[int]]:
    rng = np.random.default_rng(options.seed)
    return list(OutageModel.of(grid, options).draw(options.order, count, rng).tolist())


def simulate(simulator: Simulator, sets: Sequence[Sequence[int]], run: RunOptions) -> list[Cascade]:
    blocks = [sets[start : start + _BLOCK] for start in range(0, len(sets), _BLOCK)]
    results = spread(partial(_run_each, simulator), blocks, run, "Cascades")
    return [cascade for block in results for cascade in block]


def _run_each(simulator: Simulator, sets: Sequence[Sequence[int]]) -> list[Cascade]:
    return [simulator.run(outages) for outages in sets]
