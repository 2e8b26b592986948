"""Simulate given or random outages in full, and log them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridfall.cascade.kernels.thermal import START_S
from gridfall.cascade.result import Cascade
from gridfall.cascade.simulator import PlainSimulator, Simulator, as_simulator
from gridfall.cascade.trace import Trace
from gridfall.errors import InputError
from gridfall.events import Clock, EventLog, Quiet
from gridfall.grid.contingency import parse_contingency
from gridfall.grid.data import Grid
from gridfall.options import RiskOptions, RunOptions
from gridfall.options.reading import as_tuple
from gridfall.parallel import spread
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.result import Risk
from gridfall.risk.search.tally import MOST_LOGGED

_BLOCK = 25


class Start(NamedTuple):
    """What fails at the start of a cascade, by row."""

    branches: Sequence[int]
    generators: Sequence[int] = ()


def parse_outages(grid: Grid, text: str) -> Start:
    outage = parse_contingency(grid, text)
    branches = grid.closed_positions(branch + 1 for branch in outage.branches)
    units = grid.running_positions(unit + 1 for unit in outage.generators)
    return Start((branches + 1).tolist(), (units + 1).tolist())


def draw_outages(grid: Grid, count: int, options: RiskOptions) -> list[list[int]]:
    rng = np.random.default_rng(options.seed)
    return list(OutageModel.of(grid, options).draw(options.order, count, rng).tolist())


def simulate(simulator: Simulator, starts: Sequence[Start], run: RunOptions) -> list[Cascade]:
    if any(s.generators for s in starts) and not simulator.trips_generators:
        raise InputError(
            f"the {simulator.name} simulator starts from branch outages: "
            "for a generator's, use --simulator dynamic or ac"
        )
    return _in_blocks(partial(_call, simulator.run), starts, run, simulator.thread_safe)


def trace(simulator: Simulator, cascade: Cascade) -> Trace:
    """A cascade again, in detail. One that drew its own outages has no more than it says."""
    traced: Trace = _call(simulator.trace, Start(cascade.outages, cascade.generator_outages))
    return traced if traced.cascade == cascade else Trace(cascade)


def _call(method: Callable[..., Any], start: Start) -> Any:
    return method(*start) if start.generators else method(start.branches)


def simulate_random(simulator: Simulator, count: int, run: RunOptions) -> list[Cascade]:
    """For a simulator that draws its own initiating outages."""
    return _in_blocks(simulator.run_random, range(count), run, threads=False)


def _in_blocks(
    one: Callable[[Any], Cascade], starts: Sequence[Any], run: RunOptions, threads: bool
) -> list[Cascade]:
    blocks = [starts[first : first + _BLOCK] for first in range(0, len(starts), _BLOCK)]
    results = spread(partial(_run_each, one), blocks, run, "Cascades", threads)
    return [cascade for block in results for cascade in block]


def _run_each(one: Callable[[Any], Cascade], starts: Sequence[Any]) -> list[Cascade]:
    return [one(start) for start in starts]


def event_log(grid: Grid, simulator: PlainSimulator, cascades: Sequence[Cascade]) -> EventLog:
    """The log of some cascades that a simulator ran on a grid."""
    clock: Clock = "stages" if as_simulator(simulator).clock == "stages" else "seconds"
    start = 0.0 if clock == "stages" else START_S
    rows = [
        (number, time, branch, initiating)
        for number, cascade in enumerate(c for c in as_tuple(cascades) if c.outages or c.trips)
        for time, branch, initiating in (
            *((start, branch, True) for branch in cascade.outages),
            *((trip.time, trip.branch, False) for trip in cascade.trips),
        )
    ]
    cascade, time, branch, initiating = np.array(rows, float).reshape(-1, 4).T
    names = tuple(str(row) for row in range(1, len(grid.branches) + 1))
    columns = cascade.astype(np.int64), time, branch.astype(np.int64) - 1, initiating > 0
    return EventLog(*columns, names, clock, len(names))


def cascades_behind(
    risk: Risk, simulator: Simulator, run: RunOptions
) -> tuple[list[Cascade], EventLog]:
    """A search's cascades in full, and their log, which only counts sets that tripped nothing."""
    if risk.with_trips > MOST_LOGGED:
        raise InputError(f"{risk.with_trips:,} cascades are past a log's limit of {MOST_LOGGED:,}")
    if risk.method == "chemistry":
        sets = (row for found, _ in risk.evidence or () for row in found.sets.tolist())
        cascades = simulate(simulator, list(map(Start, sets)), run)
        return cascades, event_log(risk.grid, simulator, cascades)
    cascades = simulate(simulator, list(map(Start, risk.tally.tripping)), run)
    quiet = Quiet(risk.options.order, risk.tally.quiet[1:])
    return cascades, replace(event_log(risk.grid, simulator, cascades), quiet=quiet)
