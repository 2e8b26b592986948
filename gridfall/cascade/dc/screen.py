"""Clear, without simulating them, the outage sets that overload nothing.

The screen takes sets that differ only in their last two branches, i and j. With the others open,
the flows after both are  flow + a * effect[i] + b * effect[j].  A meshed branch's effect is its
outage factors, and a and b solve a 2x2 system. A bridge's effect is the simulated change that its
outage and the rebalancing bring, with a = 1. Two bridges share one rebalancing, so their sum holds
only within a bound (see stubs.py). Two branches that form a cut are never cleared. The screen errs
only toward simulating.

A line overloads only if one of the two terms takes half its headroom, so each branch keeps a short
list of the lines where its own term can.
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Indices, Ints, kernel
from gridfall.cascade.dc.stubs import Response, doubt
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.kernels.flows import LEAST_PIVOT, solve_angles, solve_flows
from gridfall.cascade.kernels.islanding import open_branches
from gridfall.cascade.kernels.state import Network, Scratch, State, new_scratch, new_state, restore
from gridfall.grid.topology import labels_without

_MOST_EFFECTS = 4_000_000  # numbers held for each of i and j
_ROUND_OFF_MW = 1e-4
_NEARLY_A_CUT = 1e-5


class _Effects(NamedTuple):
    """One row for each of some branches."""

    branch: Ints
    label: Ints  # see topology.cycle_labels; 0 for a bridge
    effect: Floats
    lost: Floats  # with this branch out too, as in State
    reach: Floats  # the largest |a| for which the list holds; negative if nothing can be cleared
    watched: Indices
    length: Ints  # of each list
    doubt: Floats  # of a bridge beside another; negative if there is no bound
    in_stub: Flags  # of a bridge: the branches that it cuts off

    @staticmethod
    def of(branches: Ints, labels: Ints) -> "_Effects":
        rows, shape = len(branches), (len(branches), len(labels))
        sizes = np.zeros((rows, 2)), np.zeros(rows)
        lists = np.empty(shape, np.uint32), np.zeros(rows, np.int64)
        stubs = np.full(rows, -1.0), np.empty(shape, bool)
        return _Effects(branches, labels[branches], np.empty(shape), *sizes, *lists, *stubs)


def screen(dc: DcGrid, sets: Ints, limit: Floats) -> tuple[Floats, Flags]:
    """Each cleared set's `State.lost`, and which sets may take a flow past `limit`."""
    direct, suspect = np.zeros((len(sets), 2)), np.ones(len(sets), bool)
    if len(sets) < 2 or sets.shape[1] < 2 or (sets[:, :-2] != sets[0, :-2]).any():
        return direct, suspect
    (firsts, i), (seconds, j) = (_distinct(sets[:, column], len(limit)) for column in (-2, -1))
    size = max(1, _MOST_EFFECTS // len(limit))
    if len(firsts) * (1 + len(seconds) // size) + len(seconds) * (
        1 + len(firsts) // size
    ) > 2 * len(sets):
        return direct, suspect  # Too scattered: the effects would cost more than simulating.

    network, opened = dc.network, sets[0].copy()[:-1]
    common, state, scratch = new_state(network), new_state(network), new_scratch(network)
    restore(common, dc.base)
    open_branches(network, common, scratch, opened[:-1], 0.0)
    solve_flows(network, common, scratch)
    if len(dc.resonant(common)) or np.abs(common.pivot).min() <= LEAST_PIVOT * network.ground_tie:
        return direct, suspect  # Reactances cancel, so outage factors have too few digits.
    labels = labels_without(dc.cycle_labels, opened[:-1]).view(np.int64)
    limit = limit - _ROUND_OFF_MW
    half_room = (limit - np.abs(common.flow)) / 2

    def effects(branches: Ints) -> _Effects:
        rows = _Effects.of(branches, labels)
        _fill_effects(
            network, dc.base, common, state, scratch, opened, half_room, dc.response, rows
        )
        return rows

    for start_i in range(0, len(firsts), size):
        of_i = effects(firsts[start_i : start_i + size])
        for start_j in range(0, len(seconds), size):
            of_j = effects(seconds[start_j : start_j + size])
            _clear(
                of_i,
                of_j,
                i - start_i,
                j - start_j,
                common.flow,
                dc.response.exposure,
                limit,
                direct,
                suspect,
            )
    return direct, suspect


def _distinct(branches: Ints, size: int) -> tuple[Ints, Ints]:
    """np.unique with the inverse, in linear time."""
    present = np.bincount(branches, minlength=size) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[branches]


@kernel
def _fill_effects(
    network: Network,
    base: State,
    common: State,
    state: State,
    scratch: Scratch,
    opened: Ints,
    half_room: Floats,
    response: Response,
    rows: _Effects,
) -> None:
    """`opened` holds the common branches, and room for one more."""
    for row, branch in enumerate(rows.branch):
        effect = rows.effect[row]
        if rows.label[row] == 0:
            opened[-1] = branch
            restore(state, base)
            open_branches(network, state, scratch, opened, 0.0)
            solve_flows(network, state, scratch)
            for line in range(len(effect)):
                effect[line] = state.flow[line] - common.flow[line]
            lost, reach = state.lost, 1.0
            if len(opened) == 1:  # The bound is known for the intact grid only.
                rows.doubt[row] = doubt(network, base, state, response, branch)
                for line, bus in enumerate(network.pattern.from_bus):
                    rows.in_stub[row, line] = state.island[bus] == base.islands[0]
        else:
            sound = _outage_factors(network, common, scratch.angle, branch, effect)
            lost = common.lost
            reach = 1.5 * abs(common.flow[branch]) + 3.0 if sound else -1.0
        rows.lost[row, 0], rows.lost[row, 1] = lost[0], lost[1]
        count, unsure = 0, max(rows.doubt[row], 0.0)
        for line in range(len(effect)):
            rows.watched[row, count] = line
            most = reach * abs(effect[line]) + unsure * response.exposure[line]
            count += most >= half_room[line]
        rows.reach[row], rows.length[row] = reach, count


@kernel
def _outage_factors(
    network: Network, state: State, angle: Floats, branch: int, factors: Floats
) -> bool:
    """False if the branch is so nearly a bridge that its factors cannot be trusted."""
    start, end = network.pattern.from_bus, network.pattern.to_bus
    angle[:] = 0
    angle[start[branch]], angle[end[branch]] = 1.0, -1.0
    solve_angles(network, state, angle)
    elsewhere = 1 - network.susceptance[branch] * (angle[start[branch]] - angle[end[branch]])
    scale = 1 / elsewhere
    for line in range(len(factors)):
        across = angle[start[line]] - angle[end[line]]
        factors[line] = scale * network.susceptance[line] * across * state.closed[line]
    factors[branch] = -1.0
    return bool(abs(elsewhere) > _NEARLY_A_CUT)


@kernel
def _clear(
    of_i: _Effects,
    of_j: _Effects,
    rows_i: Ints,
    rows_j: Ints,
    flow: Floats,
    exposure: Floats,
    limit: Floats,
    direct: Floats,
    suspect: Flags,
) -> None:
    for n in range(len(suspect)):
        i, j = rows_i[n], rows_j[n]
        if not (0 <= i < len(of_i.branch) and 0 <= j < len(of_j.branch)):
            continue
        if of_i.reach[i] < 0 or of_j.reach[j] < 0:
            continue
        effect_i, effect_j = of_i.effect[i], of_j.effect[j]
        branch_i, branch_j, unsure = of_i.branch[i], of_j.branch[j], 0.0
        flow_i, flow_j = flow[branch_i], flow[branch_j]
        i_on_j, j_on_i = effect_i[branch_j], effect_j[branch_i]
        if of_i.label[i] == of_j.label[j]:
            if of_i.doubt[i] < 0 or of_j.doubt[j] < 0 or branch_i == branch_j:
                continue
            if of_i.in_stub[i, branch_j] or of_j.in_stub[j, branch_i]:
                continue
            a, b = 1.0, 1.0
            unsure = of_i.doubt[i] + of_j.doubt[j]
        elif of_i.label[i] == 0:
            a, b = 1.0, flow_j + i_on_j
        elif of_j.label[j] == 0:
            a, b = flow_i + j_on_i, 1.0
        else:
            determinant = 1 - i_on_j * j_on_i
            if abs(determinant) < _NEARLY_A_CUT:
                continue
            a = (flow_i + j_on_i * flow_j) / determinant
            b = flow_j + i_on_j * a
        # A meshed branch holds the loss of the common branches, which a bridge includes.
        with_j = of_j.label[j] == 0
        with_i = of_i.label[i] == 0 or not with_j
        for cause in range(2):
            direct[n, cause] = with_i * of_i.lost[i, cause] + with_j * of_j.lost[j, cause]

        over = False
        if abs(a) <= of_i.reach[i] and abs(b) <= of_j.reach[j]:
            for lines in (of_i.watched[i, : of_i.length[i]], of_j.watched[j, : of_j.length[j]]):
                for k in lines:
                    after = flow[k] + a * effect_i[k] + b * effect_j[k]
                    over |= abs(after) + unsure * exposure[k] > limit[k]
        else:
            for line in range(len(flow)):
                over |= abs(flow[line] + a * effect_i[line] + b * effect_j[line]) > limit[line]
        suspect[n] = over
