"""Rank the branches by RSI, and share a shift among the top ones: Dai et al., eq. 15-17."""

from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from gridfall.arrays import Floats
from gridfall.models.components.security import rsi_weighted_limits
from gridfall.options import MitigationOptions, RunOptions
from gridfall.parallel import spread
from gridfall.ranking import TIE, ranked_rows
from gridfall.risk.result import Risk
from gridfall.scenarios.mitigation.evaluator import (
    NOISE,
    Judge,
    Limits,
    Point,
    Shifter,
    most_relief_mw,
)
from gridfall.scenarios.mitigation.result import CANNOT_MEET, NOT_TRIED, SCORED, TOO_SMALL

_SMALL_GRID, _CANDIDATES = 500, 30  # Past so many branches, only so many get an RSI.


def rank(start: Point, judge: Judge, options: MitigationOptions, run: RunOptions) -> pd.DataFrame:
    """Eq. 15-16, from each branch's present flow: RSI = risk now - risk with the shift less."""
    shifter, flows = start.shifter, start.shifter.flows
    flow, shift_mw = flows["flow_mva"].to_numpy(), options.shift * shifter.grid.load_mw
    outcome = np.where(flow < shift_mw, TOO_SMALL, NOT_TRIED).astype(object)
    possible = np.flatnonzero(flow >= shift_mw)
    # AC losses and voltages move an active flow a little further than DC factors say.
    allowance = 0.25 * shift_mw + 0.02 * flow[possible] if shifter.options.is_ac else 1e-6
    reach = 1.05 * relief_mw(shifter, possible + 1) + allowance
    floor = np.abs(flows["from_mw"].to_numpy()[possible]) - reach
    outcome[possible[floor > flow[possible] - shift_mw]] = CANNOT_MEET

    most = options.candidates or (len(flows) if len(flows) <= _SMALL_GRID else _CANDIDATES)
    candidates = [b for b in by_share(start.risk) if outcome[b - 1] == NOT_TRIED]
    candidates = candidates[: most if start.measure_mw else 0]
    limits = [{branch: float(flow[branch - 1] - shift_mw)} for branch in candidates]
    rsi, cost = np.full(len(flows), np.nan), np.full(len(flows), np.nan)
    results = spread(partial(_risk_and_cost, shifter, judge), limits, run, "RSI of each branch")
    for branch, result in zip(candidates, results, strict=True):
        outcome[branch - 1] = SCORED if result else CANNOT_MEET
        if result:
            rsi[branch - 1], cost[branch - 1] = start.measure_mw - result[0], result[1] - start.cost
    table = flows[["branch", "from_bus", "to_bus"]].assign(
        flow_mw=flow, rsi_mw=rsi, extra_cost=cost, outcome=outcome
    )
    table = table.join(flows.filter(["circuit", "name"]))
    ranking: pd.DataFrame = table[flows["in_service"]]
    return ranked_rows(ranking, ranking["rsi_mw"], TIE * start.measure_mw)


def by_share(risk: Risk) -> list[int]:
    """All branches: in turn the next by the risk that it starts, trips first in, and trips in."""
    rankings = (
        ranked_rows(risk.branches, risk.branches[column])["branch"].tolist()
        for column in ("initiating_mw", "first_trip_mw", "propagating_mw")
    )
    involved = set(risk.branches.query("initiating_mw + propagating_mw > 0")["branch"])
    in_turn = dict.fromkeys(chain.from_iterable(zip(*rankings, strict=True)))
    return sorted(in_turn, key=lambda branch: branch not in involved)


def relief_mw(shifter: Shifter, branches: Sequence[int] | np.ndarray) -> Floats:
    positions = np.array(branches, np.int64) - 1
    return most_relief_mw(shifter.grid, positions, shifter.flows["from_mw"].to_numpy())


def critical(start: Point, ranking: pd.DataFrame) -> pd.DataFrame:
    return ranking[ranking["rsi_mw"] > NOISE * start.measure_mw]


def one_shot(
    start: Point, judge: Judge, top: pd.DataFrame, shift: float, run: RunOptions
) -> Point | None:
    """Eq. 17 for the lines `top` of a ranking; None if no dispatch as secure meets it."""
    flow, rsi = (dict(zip(top["branch"], top[c], strict=True)) for c in ("flow_mw", "rsi_mw"))
    limits = rsi_weighted_limits(flow, rsi, shift * start.shifter.grid.load_mw)
    if min(limits.values()) < 0 or not (shifter := start.shifter.limited(limits, run)):
        return None
    return Point(shifter, judge(shifter.grid, run), limits, rsi, "one-shot rule")


def papers_rule(
    start: Point, judge: Judge, ranking: pd.DataFrame, options: MitigationOptions, run: RunOptions
) -> tuple[Point, tuple[str, ...]]:
    """The top lines or, if that fails, one fewer and so on. Also says what was tried in vain."""
    top, notes = critical(start, ranking).head(options.lines), list[str]()
    for count in range(len(top), 0, -1):
        point = one_shot(start, judge, top.head(count), options.shift, run)
        if point and point.measure_mw < (1 - NOISE) * start.measure_mw:
            return point, tuple(notes)
        why = "that does not lower the risk" if point else "no dispatch as secure meets its limits"
        notes.append(f"Limiting the top {count} was tried, but {why}.")
    return start, tuple(notes)


def _risk_and_cost(shifter: Shifter, judge: Judge, limits: Limits) -> tuple[float, float] | None:
    outcome = shifter.probe(limits)
    if outcome is None or outcome.grid is None:
        return None
    return judge(outcome.grid).measure_mw, float(outcome.grid.generators.running_cost().sum())
