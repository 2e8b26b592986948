"""Plants that regulate the voltage of another bus.

Newton's method holds each plant's own voltage. A loop around it moves those set points, by the
linearised power flow, until each regulated bus is at its voltage or its plants are at their
reactive limits. The plants that regulate one bus give reactive power in proportion to their shares.

As in `newton`, all is per unit, with buses in elimination order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.errors import warn
from gridfall.grid.capability import has_set_point
from gridfall.grid.data import PQ, REFERENCE, Grid
from gridfall.grid.topology import islands
from gridfall.powerflow.sparse import newton
from gridfall.powerflow.starts import Solution, operable_solution
from gridfall.wording import some

# What a plant does. One that cannot move its regulated bus keeps its own voltage.
_REGULATING, _AT_MAX, _AT_MIN, _OUT_OF_REACH = range(4)

_SETTLED_PU = 1e-7  # The loop ends when no set point would move by more.
_OFF_TARGET_PU = 1e-4  # A regulated bus further from its set point earns a warning.
_LONGEST_STEP_PU = 0.1  # as far as the linearised power flow is trusted
_MOST_HALVINGS = 6  # of a step that has no power flow: down to about 1% of it
_MOST_ROUNDS = 40  # Real cases take under ten.
_MOST_RELEASES = 8  # After these a limited plant stays limited, which ends any cycle.
_DAMPING = 1e-8  # pu of voltage per pu of reactive step: keeps the equations regular
_REACH_PU = 0.4  # A plant that would have to go so far from 1 pu has no hold on its regulated bus.

_NO_HOLD = (
    "the plants that regulate it from afar cannot bring it to its set point, so they hold their "
    "own voltage"
)
_LOCKED = (
    "a plant that regulates it kept going on and off a reactive limit, and is left at that limit, "
    "so the voltage or the plants' shares are off"
)


class _Plants(NamedTuple):
    """The plants that regulate a bus from afar, and any plant at such a bus that helps them."""

    bus: Ints
    share: Floats
    group: Ints  # each plant's place in the next two
    regulated_bus: Ints
    target_pu: Floats


def regulated_solution(
    grid: Grid,
    place: Ints,
    network: newton.Network,
    solve: Callable[[Complexes], tuple[Solution, Complexes] | None],
    case_of: Callable[[Solution], newton.Case],
) -> tuple[Solution | None, tuple[str, ...]]:
    """The operable power flow with remote voltage control, and any warnings.

    Leaves the plants' own set points in `network.set_point`, for the power flows that follow.

    Parameters
    ----------
    grid
        The grid, with the bus that each unit regulates.
    place
        Each bus's place in the elimination order.
    network
        The grid as `ac.lay_out` gives it.
    solve
        As for `operable_solution`. It reads `network.set_point`.
    case_of
        Gives the solved case of a solution.
    """
    plants = _plants(grid, place)
    if plants is None:
        return operable_solution(grid, solve), ()
    order, set_point = np.argsort(place), network.set_point
    # The file's voltages at the plants are right if it is solved. If not, try the schedules.
    stored, scheduled = grid.buses.voltage_pu[order][plants.bus], set_point[plants.bus]
    for guess in (np.where(np.abs(stored - 1) < _REACH_PU, stored, scheduled), scheduled):
        set_point[plants.bus] = guess
        if (solution := operable_solution(grid, solve)) is not None:
            break
    if solution is None:
        return None, ()

    status, releases = np.full(len(plants.bus), _REGULATING), np.zeros(len(plants.bus), np.int64)
    for _ in range(_MOST_ROUNDS):
        case = case_of(solution)
        step, is_locked = _next_step(network, case, plants, status, releases)
        is_settled = np.abs(step).max() < _SETTLED_PU
        if is_settled:
            break
        step *= min(1, _LONGEST_STEP_PU / np.abs(step).max())
        for halvings in range(_MOST_HALVINGS + 1):
            set_point[plants.bus] = np.abs(case.voltage[plants.bus]) + step / 2**halvings
            if found := solve(case.voltage[place]):
                break
        if found is None:
            break
        solution = found[0]

    magnitude = np.abs(case_of(solution).voltage)
    set_point[plants.bus] = magnitude[plants.bus]
    if is_settled:
        has_no_hold = status == _OUT_OF_REACH
    else:
        is_off = np.abs(magnitude[plants.regulated_bus] - plants.target_pu) > _OFF_TARGET_PU
        has_no_hold = is_off[plants.group] & ~np.isin(status, (_AT_MAX, _AT_MIN))
    regulated = grid.buses.number[order[plants.regulated_bus[plants.group]]]  # by plant
    warnings = _warn(grid, regulated[has_no_hold], _NO_HOLD)
    return solution, warnings + _warn(grid, regulated[is_locked], _LOCKED)


def _plants(grid: Grid, place: Ints) -> _Plants | None:
    """None if every plant regulates its own bus. A plant follows its last running unit.

    As in PSS/E, a plant regulates its own bus in place of a slack bus or one that it cannot reach.
    """
    units, kind = grid.generators, grid.buses.kind
    if units.regulated_bus is None:
        return None
    last_first = np.flatnonzero(has_set_point(units) & (kind[units.bus] != PQ))[::-1]
    leading = np.sort(last_first[np.unique(units.bus[last_first], return_index=True)[1]])
    own, regulated, island = units.bus[leading], units.regulated_bus[leading], islands(grid)
    is_valid = (island[regulated] == island[own]) & (kind[regulated] != REFERENCE)
    regulated = np.where(is_valid, regulated, own)
    takes_part = np.isin(regulated, regulated[regulated != own])
    if not takes_part.any():
        return None
    leading = leading[takes_part]
    buses, first, group = np.unique(regulated[takes_part], return_index=True, return_inverse=True)
    share = np.ones(len(leading)) if units.reactive_share is None else units.reactive_share[leading]
    share = share / np.bincount(group, share)[group]
    target_pu = units.voltage_pu[leading[first]]
    return _Plants(place[units.bus[leading]], share, group, place[buses], target_pu)


def _next_step(
    network: newton.Network, case: newton.Case, plants: _Plants, status: Ints, releases: Ints
) -> tuple[Floats, Flags]:
    """The change in each plant's own voltage, and which plants are locked at a limit.

    Updates `status`, and the count of its `releases`. A locked plant should leave its limit, but
    has done so too often.

    Plants leave their limits only when no other meets one: doing both at once tends to cycle.
    """
    low, high = case.min_reactive[plants.bus], case.max_reactive[plants.bus]
    while True:
        step, total = _linearised_step(network, case, plants, status)
        voltage, wanted = np.abs(case.voltage) + step, plants.share * total[plants.group]
        regulating = status == _REGULATING
        is_held = (np.bincount(plants.group, regulating) > 0)[plants.group]
        above = (voltage[plants.regulated_bus] - plants.target_pu)[plants.group]
        wants_less = np.where(is_held, wanted < high, above > _SETTLED_PU)
        wants_more = np.where(is_held, wanted > low, above < -_SETTLED_PU)
        leaves_limit = ((status == _AT_MAX) & wants_less) | ((status == _AT_MIN) & wants_more)
        leaves_limit &= low < high
        is_locked = leaves_limit & (releases >= _MOST_RELEASES)
        leaves_limit &= ~is_locked
        excursion = np.abs(voltage[plants.bus] - 1) * (status != _OUT_OF_REACH)

        if (regulating & ((wanted > high) | (wanted < low))).any():
            status[regulating & (wanted > high)] = _AT_MAX
            status[regulating & (wanted < low)] = _AT_MIN
        elif leaves_limit.any():
            status[leaves_limit] = _REGULATING
            releases += leaves_limit
        elif excursion.max() > _REACH_PU:  # The worst first: they may drag their neighbours along.
            status[excursion > max(_REACH_PU, excursion.max() / 2)] = _OUT_OF_REACH
        else:
            return step[plants.bus], is_locked


def _linearised_step(
    network: newton.Network, case: newton.Case, plants: _Plants, status: Ints
) -> tuple[Floats, Floats]:
    """The change in each bus's voltage, and each group's reactive power per unit of share.

    The unknowns are the changes in angle and in log voltage, and those totals T. Besides the power
    flow, Q = share * T at each regulating plant, Q = its limit at a limited one, and V = the target
    at each bus that some plant still regulates.
    """
    size, groups, magnitude = len(case.voltage), len(plants.regulated_bus), np.abs(case.voltage)
    regulating = status == _REGULATING
    is_held = np.bincount(plants.group, regulating) > 0
    mode, scratch = case.mode.copy(), newton.Scratch.of(network)
    mode[plants.bus] = np.where(status == _OUT_OF_REACH, newton.HOLDING, newton.FREE)
    newton.find_mismatch(network, case, scratch)
    newton.fill_jacobian(network, case._replace(mode=mode), scratch)
    reactive = (scratch.power - case.injection).imag[plants.bus]

    at_plants = size + plants.bus, plants.group
    at_targets = np.arange(groups), size + plants.regulated_bus
    regulated_pu = magnitude[plants.regulated_bus]
    shares = sparse.coo_array((-plants.share * regulating, at_plants), shape=(2 * size, groups))
    targets = sparse.coo_array((regulated_pu * is_held, at_targets), shape=(groups, 2 * size))
    damping = sparse.diags_array(np.where(is_held, _DAMPING, 1.0))
    blocks: Any = [[scratch.jacobian.as_sparse(network.pattern), shares], [targets, damping]]
    matrix = sparse.csc_array(sparse.block_array(blocks))
    matrix.eliminate_zeros()  # The pattern's fill would slow the factorisation.

    # T goes by its change from the present total, so that damping leaves no lasting error.
    present = np.bincount(plants.group, reactive * regulating).astype(np.float64)
    present[is_held] /= np.bincount(plants.group, plants.share * regulating)[is_held]
    low, high = case.min_reactive[plants.bus], case.max_reactive[plants.bus]
    limit = np.where(status == _AT_MAX, high, low)
    wanted = np.where(regulating, plants.share * present[plants.group], limit)
    missing = np.zeros(2 * size + groups)
    missing[size + plants.bus] = np.where(status == _OUT_OF_REACH, 0.0, wanted - reactive)
    missing[2 * size :] = is_held * (plants.target_pu - regulated_pu)
    change = splu(matrix).solve(missing)
    return magnitude * change[size : 2 * size], present + change[2 * size :]


def _warn(grid: Grid, bus_numbers: Ints, fault: str) -> tuple[str, ...]:
    """Log and return a warning about these regulated buses, if there are any."""
    if not bus_numbers.size:
        return ()
    warning = f"bus {some(np.unique(bus_numbers), 5)}: {fault}"
    warn(f"{grid.name}: {warning}")
    return (warning,)
