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
from gridfall.grid.rows import all_rows, position_of, row_of
from gridfall.options import RiskOptions, RunOptions
from gridfall.options.reading import as_tuple
from gridfall.parallel import spread
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.result import Risk
from gridfall.risk.search.tally import MOST_LOGGED

_BLOCK = 25  # cascades in one task: enough to outweigh the cost of sending it


class Start(NamedTuple):
    """What fails at the start of a cascade, by row."""

    branches: Sequence[int]
    generators: Sequence[int] = ()


def parse_outages(grid: Grid, text: str) -> Start:
    """Read outages such as 3,7,G4. Each must be in service."""
    outage = parse_contingency(grid, text)
    if outage.shunts:
        raise InputError(
            f"the simulators cannot lose a shunt: leave out S{outage.shunts[0]}, or name it in the "
            "contingencies of a dispatch"
        )
    branches = grid.closed_positions(map(row_of, outage.branches))
    units = grid.running_positions(map(row_of, outage.generators))
    return Start(row_of(branches).tolist(), row_of(units).tolist())


def draw_outages(grid: Grid, count: int, options: RiskOptions) -> list[list[int]]:
    """Draw sets of k branches, each set in proportion to its probability."""
    rng = np.random.default_rng(options.seed)
    return list(OutageModel.of(grid, options).draw(options.order, count, rng).tolist())


def simulate(simulator: Simulator, starts: Sequence[Start], run: RunOptions) -> list[Cascade]:
    """Simulate each start in full, on the workers of `run`."""
    if any(start.generators for start in starts) and not simulator.trips_generators:
        raise InputError(
            f"the {simulator.name} simulator starts from branch outages: "
            "for a generator's, use --simulator dynamic or ac"
        )
    return _in_blocks(partial(_call, simulator.run), starts, run, simulator.thread_safe)


def trace(simulator: Simulator, cascade: Cascade) -> Trace:
    """Simulate a cascade again, in detail. A random day does not repeat, so it gets no steps."""
    traced: Trace = _call(simulator.trace, Start(cascade.outages, cascade.generator_outages))
    return traced if traced.cascade == cascade else Trace(cascade)


def _call(method: Callable[..., Any], start: Start) -> Any:
    """Call `run` or `trace`. Only some simulators take generators."""
    return method(*start) if start.generators else method(start.branches)


def simulate_random(simulator: Simulator, count: int, run: RunOptions) -> list[Cascade]:
    """Simulate so many random days of a simulator that has them."""
    return _in_blocks(simulator.run_random, range(count), run, threads=False)


def _in_blocks(
    one: Callable[[Any], Cascade], starts: Sequence[Any], run: RunOptions, threads: bool
) -> list[Cascade]:
    blocks = [starts[first : first + _BLOCK] for first in range(0, len(starts), _BLOCK)]
    results = spread(lambda block: list(map(one, block)), blocks, run, "Cascades", threads)
    return [cascade for block in results for cascade in block]


def event_log(grid: Grid, simulator: PlainSimulator, cascades: Sequence[Cascade]) -> EventLog:
    """Write simulated cascades as an event log, which the estimators of cascades read.

    Parameters
    ----------
    grid : Grid
        The grid that was simulated.
    simulator : Simulator
        The one that ran them, which says whether times are seconds or stages.
    cascades : sequence of Cascade
        Those in which no branch fails are left out.

    Returns
    -------
    EventLog
        Each branch's outage, initiating or not, cascade by cascade.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([2, 3]), relay.run([5])])
    >>> log.sizes.tolist()
    [2, 1]
    """
    clock: Clock = "stages" if as_simulator(simulator).clock == "stages" else "seconds"
    start = 0.0 if clock == "stages" else START_S
    events = []
    for number, cascade in enumerate(c for c in as_tuple(cascades) if c.outages or c.trips):
        events += [(number, start, branch, True) for branch in cascade.outages]
        events += [(number, trip.time, trip.branch, False) for trip in cascade.trips]
    numbers, time, branch, initiating = np.array(events, float).reshape(-1, 4).T
    names = tuple(map(str, all_rows(grid.branches)))
    columns = numbers.astype(np.int64), time, position_of(branch.astype(np.int64)), initiating > 0
    return EventLog(*columns, names, clock, len(names))


def cascades_behind(
    risk: Risk, simulator: Simulator, run: RunOptions
) -> tuple[list[Cascade], EventLog]:
    """Return a search's cascades in full, and their log. It only counts sets with no trip."""
    if risk.with_trips > MOST_LOGGED:
        raise InputError(f"{risk.with_trips:,} cascades are past a log's limit of {MOST_LOGGED:,}")
    if risk.method == "chemistry":
        sets = (row for found, _ in risk.evidence or () for row in found.sets.tolist())
        cascades = simulate(simulator, list(map(Start, sets)), run)
        return cascades, event_log(risk.grid, simulator, cascades)
    cascades = simulate(simulator, list(map(Start, risk.tally.tripping)), run)
    quiet = Quiet(risk.options.order, risk.tally.quiet)
    return cascades, replace(event_log(risk.grid, simulator, cascades), quiet=quiet)
