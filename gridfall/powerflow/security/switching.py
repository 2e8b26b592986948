"""The moves of shunts and taps that remove an outage's violations, as an operator finds them.

The search plans on the power flow's sensitivities, and keeps a plan only if a power flow confirms
that it helps. A plan moves one control at a time, always the one that helps most. A control that
has not moved yet must help by a clear share, so the moves are few, and near the trouble.

It minimises the sum of the squared excesses, since a search along single controls can stall at a
kink of their plain sum. Of all that it tried, it returns the moves with the least plain sum.
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.contingency import Contingency, Move, Redispatch
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised
from gridfall.options import DispatchOptions
from gridfall.powerflow.ac import AcNetwork, AcStates, Linearisation, Sensitivity
from gridfall.powerflow.security.limits import TOLERANCE, VOLTAGE_WEIGHT

MOST_MOVES = 8  # after one outage: about what an operator can do while an emergency rating lasts
_MOST_TRIALS = 12  # power flows in one search. Two or three are usual.
_MOST_STEPS = 40  # of single controls, in one plan
_MOST_WATCHED = 24  # limits in one plan. Mending the worst often mends the rest.
_MOST_CANDIDATES = 40  # controls in one plan: those with the largest effect on its limits
_STEP_LENGTHS = 1.0, 0.3, 0.1  # A whole step may run into a limit that is not yet broken.
_CLEAR_GAIN = 0.02  # of the squared excess: what a further control, or a further trial, must remove
_ROUND_OFF = 1e-9  # a gain of this share of the squared excess, or a move of so many per unit
# A plan aims inside each limit by this share of the worst excess, and by so many per unit besides.
# That covers the error of the sensitivities, and the rounding of the listed moves.
_AIM_SHARE, _LEAST_AIM = 0.1, 1e-4
# A control is near a limit if its whole range is worth this share of a rating, or of 1 pu.
_LEAST_EFFECT = 1e-3
_LIKE_THE_BEST = 0.05  # Against a collapse, a control with less of the best one's effect stays.


class Ranges(NamedTuple):
    """Controls of one kind that may move, in per unit."""

    elements: Ints  # the positions of their buses or branches
    present: Floats
    low: Floats
    high: Floats


def shunt_ranges(grid: Grid, options: DispatchOptions) -> Ranges:
    """After an outage, each susceptance that is left may lie anywhere from off to its size."""
    size = grid.shunt_size_mvar / grid.base_mva
    buses = np.flatnonzero((size != 0) & energised(grid) & options.may_switch_shunts)
    present = grid.shunt_pu.imag[buses]
    return Ranges(buses, present, np.minimum(size[buses], 0), np.maximum(size[buses], 0))


def tap_ranges(grid: Grid, options: DispatchOptions) -> Ranges:
    """Each transformer's ratio may lie within `tap_range` of 1, or up to the file's beyond that."""
    branches, reach = grid.branches, options.tap_range
    is_live = branches.in_service & energised(grid)[branches.from_bus]
    moving = np.flatnonzero(is_live & (branches.ratio != 0) & (reach > 0))
    in_file = (branches.ratio if grid.switched is None else grid.switched.file_ratio)[moving]
    low, high = np.minimum(in_file, 1 - reach), np.maximum(in_file, 1 + reach)
    return Ranges(moving, branches.ratio[moving], low, high)


class Bounds(NamedTuple):
    """The limits after an outage, in per unit."""

    rating: Floats
    low: Floats
    high: Floats

    @property
    def sizes(self) -> Floats:
        """What each entry of `excesses` is a share of: a rating, or 1 pu of weighted voltage."""
        return np.concatenate([self.rating, np.full(2 * len(self.low), VOLTAGE_WEIGHT)])

    def excesses(self, states: AcStates, row: int = 0) -> Floats:
        """Each flow's weighted excess, then each voltage's over its high and its low limit."""
        flow = np.maximum(np.abs(states.from_power[row]), np.abs(states.to_power[row]))
        voltage = np.abs(states.voltage[row])
        too_high, too_low = voltage - self.high, self.low - voltage
        return np.concatenate(
            [flow - self.rating, VOLTAGE_WEIGHT * too_high, VOLTAGE_WEIGHT * too_low]
        )

    def total_excess(self, states: AcStates, row: int = 0) -> float:
        """The sum over the broken limits, which is infinite if there is no power flow."""
        if not states.converged[row]:
            return np.inf
        excess, branches = self.excesses(states, row), len(self.rating)
        flows, voltages = excess[:branches], excess[branches:]
        broken_voltages = voltages[voltages > VOLTAGE_WEIGHT * TOLERANCE]
        return float(flows[flows > TOLERANCE].sum() + broken_voltages.sum())


class _Trial(NamedTuple):
    """A setting of all controls, and its power flow."""

    setting: Floats
    states: AcStates
    total_excess: float


class SwitchingSearch:
    """The search after one outage. Its controls are the shunts, and then the taps."""

    def __init__(
        self,
        network: AcNetwork,
        outage: Contingency,
        redispatch: Redispatch,
        bounds: Bounds,
        options: DispatchOptions,
    ) -> None:
        self._network, self._outage, self._redispatch = network, outage, redispatch
        self._bounds = bounds
        after = outage.applied_to(network.grid)
        shunts, taps = shunt_ranges(after, options), tap_ranges(after, options)
        self._shunts, self._taps = shunts.elements, taps.elements
        self._all = Ranges(*(np.concatenate(both) for both in zip(shunts, taps, strict=True)))

    def best_moves(self) -> list[Move]:
        """The moves that leave the least excess, of those tried. None, if none help."""
        if not len(self._all.elements):
            return []
        tried = [self._try(self._all.present)]
        if not tried[0].states.converged[0]:
            tried += self._avert_collapse()
        if tried[-1].states.converged[0]:
            tried += self._descend(tried[-1])
        if tried[-1].total_excess and (planned := self._planned_setting()) is not None:
            tried.append(self._try(planned))
        return self._moves(min(tried, key=lambda trial: trial.total_excess).setting)

    def _avert_collapse(self) -> list[_Trial]:
        """Find a setting with a power flow, by the controls that best hold the voltage that sags.

        The outage is followed as far as it has a power flow. The best control there goes to the
        end of its range; if that is not enough, the best two do, then four, and so on.
        """
        network, present = self._network, self._all.present
        reached = network.part_way(self._outage, self._redispatch)
        if reached is None:
            return []
        states, _, _ = reached
        sag = np.abs(states.voltage[0]) - np.abs(network.base.voltage[0])
        gradient = Linearisation(network, states, in_place=True).of_voltage(int(np.argmin(sag)))
        relief, end = self._reliefs(-self._by_control(gradient), present)
        best_first = np.argsort(-relief, kind="stable")[:MOST_MOVES]
        useful = best_first[relief[best_first] > _LIKE_THE_BEST * relief.max()]
        count = 0
        while count < len(useful):
            count = max(1, 2 * count)
            setting = present.copy()
            setting[useful[:count]] = end[useful[:count]]
            trial = self._try(setting)
            if trial.states.converged[0]:
                return [trial]
        return []

    def _descend(self, best: _Trial) -> list[_Trial]:
        """Plan and try in turn, until no limit is broken or no plan helps. Return the gains."""
        gains: list[_Trial] = []
        watched, reach = np.zeros(0, np.int64), 1.0
        for _ in range(_MOST_TRIALS):
            if not best.total_excess:
                break
            excess = self._bounds.excesses(best.states)
            aim = _AIM_SHARE * excess.max() + _LEAST_AIM
            watched = np.union1d(watched, _worst(excess + aim))
            slopes = self._slopes(best.states, watched)
            near = self._near(watched, excess[watched] + aim, slopes, best.setting)
            setting = self._plan(excess[watched] + aim, slopes, near, best.setting, reach)
            if np.array_equal(setting, best.setting):
                break
            trial = self._try(setting)
            if not trial.states.converged[0]:
                reach /= 2
                continue
            found = self._bounds.excesses(trial.states)
            gain = 1 - _squared(found + aim) / _squared(excess + aim)
            if gain > 0 or not trial.total_excess:
                best = trial
                gains.append(trial)
                if gain < _CLEAR_GAIN:
                    break
            elif len(overlooked := np.setdiff1d(_worst(found), watched)):
                watched = np.union1d(watched, overlooked)
            else:  # The sensitivities do not hold so far.
                reach = self._share_of_range(setting - best.setting).max() / 2
        return gains

    def _near(self, limits: Ints, excess: Floats, slopes: Floats, setting: Floats) -> Ints:
        """The controls that have moved, and those with the most effect on the broken limits."""
        broken = excess > 0
        effects = np.abs(slopes[broken]) * (self._all.high - self._all.low)
        is_felt = effects > _LEAST_EFFECT * self._bounds.sizes[limits[broken], None]
        effect = np.where(setting != self._all.present, np.inf, (effects * is_felt).sum(axis=0))
        best_first = np.argsort(-effect, kind="stable")[:_MOST_CANDIDATES]
        return best_first[effect[best_first] > 0]

    def _plan(
        self, excess: Floats, slopes: Floats, near: Ints, start: Floats, reach: float
    ) -> Floats:
        """Minimise sum(max(0, excess + slopes (x - start))^2), one control at a time.

        `slopes` is [limit, control]. Only those `near` move, by `reach` of their range at most.
        """
        controls, width = self._all, self._all.high - self._all.low
        has_moved = start != controls.present
        low = np.maximum(controls.low, start - reach * width)[near]
        high = np.minimum(controls.high, start + reach * width)[near]
        x, slopes, width, has_moved = start[near], slopes[:, near], width[near], has_moved[near]
        lengths = np.array(_STEP_LENGTHS)[:, None]
        for _ in range(_MOST_STEPS):
            broken, remaining = excess > 0, _squared(excess)
            if excess.max() < _LEAST_AIM / 2 or not len(near):
                break
            curvature = (slopes[broken] ** 2).sum(axis=0) + _ROUND_OFF**2
            newton_step = -(excess[broken] @ slopes[broken]) / curvature
            ends = np.clip(x + lengths * newton_step, low, high)  # [length, control]
            steps = ends - x
            gain = 1 - _squared(excess[:, None, None] + slopes[:, None] * steps) / remaining
            # Of further controls that help alike, the one that moves least wins.
            gain -= _CLEAR_GAIN * ~has_moved * (1 + np.abs(steps) / width)
            if has_moved.sum() >= MOST_MOVES:
                gain[:, ~has_moved] = 0
            length, control = np.unravel_index(np.argmax(gain), gain.shape)
            if not gain[length, control] > _ROUND_OFF:
                break
            excess = excess + slopes[:, control] * steps[length, control]
            x[control], has_moved[control] = ends[length, control], True
        setting = start.copy()
        setting[near] = x
        return setting

    def _slopes(self, states: AcStates, limits: Ints) -> Floats:
        """[limit, control]: the gradient of each of these entries of `Bounds.excesses`."""
        gradients = Linearisation(self._network, states, in_place=True)
        branches, buses = len(self._bounds.rating), len(self._bounds.low)
        rows = []
        for limit in limits.tolist():
            if limit < branches:
                power = states.from_power[0, limit], states.to_power[0, limit]
                end = int(abs(power[1]) > abs(power[0]))
                direction = np.exp(1j * np.angle(power[end]))
                rows.append(self._by_control(gradients.of_flow(limit, end, direction)))
            else:
                is_low, bus = divmod(limit - branches, buses)
                weight = -VOLTAGE_WEIGHT if is_low else VOLTAGE_WEIGHT
                rows.append(weight * self._by_control(gradients.of_voltage(bus)))
        return np.array(rows)

    def _reliefs(self, slope: Floats, setting: Floats) -> tuple[Floats, Floats]:
        """How far each control can lower a quantity, and the end of its range at which it does."""
        end = np.where(slope > 0, self._all.low, self._all.high)
        return np.maximum(slope * (setting - end), 0), end

    def _by_control(self, gradient: Sensitivity) -> Floats:
        return np.concatenate([gradient.shunt[self._shunts], gradient.tap[self._taps]])

    def _share_of_range(self, steps: Floats) -> Floats:
        return np.abs(steps) / (self._all.high - self._all.low)

    def _planned_setting(self) -> Floats | None:
        """The setting that an extensive form chose, which may move more controls than a search."""
        grid = self._network.grid
        if grid.switched is None or str(self._outage) not in grid.switched.planned:
            return None
        shunt_mvar, ratio = grid.switched.planned[str(self._outage)]
        setting = np.concatenate([shunt_mvar[self._shunts] / grid.base_mva, ratio[self._taps]])
        setting = np.clip(setting, self._all.low, self._all.high)
        is_move = np.abs(setting - self._all.present) > _ROUND_OFF
        return np.where(is_move, setting, self._all.present)

    def _try(self, setting: Floats) -> _Trial:
        """Solve from the intact grid, as for any outage, so that the moves alone decide it."""
        switching = {self._outage: self._moves(setting)}
        states = self._network.solve([self._outage], self._redispatch, switching)
        return _Trial(setting, states, self._bounds.total_excess(states))

    def _moves(self, setting: Floats) -> list[Move]:
        elements, present, _, _ = self._all
        return [
            Move(
                self._outage,
                "shunt" if n < len(self._shunts) else "tap",
                int(elements[n]),
                float(present[n]),
                float(setting[n]),
            )
            for n in np.flatnonzero(setting != present)
        ]


def _worst(excess: Floats) -> Ints:
    """The positions of the largest entries that are above zero."""
    broken = np.flatnonzero(excess > 0)
    return broken[np.argsort(-excess[broken], kind="stable")[:_MOST_WATCHED]]


def _squared(excess: Floats) -> Floats:
    """The sum of the squares of the entries above zero, along the first axis."""
    return np.asarray((np.maximum(excess, 0) ** 2).sum(axis=0))
