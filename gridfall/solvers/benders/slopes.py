"""A limit's gradient after an outage, as a few slopes to the master's own variables.

In the controls alone that gradient is dense, and true only nearby. But the master has the intact
grid's flows and voltages, exactly. Losing a branch is like injecting its flow at its ends, and a
plant at a reactive limit makes up for less than it did. So a flow or voltage h after the outage is

    h = h in the intact grid + dh/dS . (the lost branch's flow) - dh/dQ . (limited plants' output)

and a remainder. This is Dai et al.'s eq. 8 in AC. The remainder's gradient is small and local, and
only it is written in the controls.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gridfall.arrays import Flags, Floats, Ints
from gridfall.grid.branch_model import bus_mismatch_mva
from gridfall.grid.capability import has_curve, keeps_power_factor, load_ratio, reactive_range
from gridfall.grid.contingency import Contingency
from gridfall.grid.rows import position_of
from gridfall.grid.topology import has_running_unit
from gridfall.options import DispatchOptions
from gridfall.powerflow.ac import Linearisation, Quantity, Sensitivity
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Cut, Slope
from gridfall.powerflow.sparse.newton import AT_MAX, AT_MIN, FREE, HOLDING

# Dense cuts slow the master several times over, so each has only its larger slopes to a component:
# all of a few, but at most so many. With 10 in place of 40, case179_goc takes twice the rounds.
_FEW_TERMS, _MOST_TERMS = 12, 40
_LEAST_SLOPE, _LEAST_TO_A_RATIO = 3e-4, 3e-3  # Voltages and taps move a tenth as far as powers.
_AT_A_LIMIT = 0.1  # A plant within this share of its reactive range of a limit counts as at it.
_BY_BUS = ("voltage", "shunt", "served_p_by_bus", "served_q_by_bus")


class Slopes:
    """Writes gradients as slopes, and evaluates cuts, at the point of a check.

    `own_buses` are the numbers of those whose demand a user's model chooses.
    """

    def __init__(self, check: AcCheck, options: DispatchOptions, own_buses: Ints | None) -> None:
        self._check, self._grid, self._options = check, check.grid, options
        self._own_buses = own_buses
        units = check.grid.generators
        self._regulating = units.in_service & ~keeps_power_factor(units)
        self._has_curves, self._load_ratio = has_curve(units).any(), load_ratio(units)
        self._has_unit = has_running_unit(check.grid)
        self._plants = check.grid.per_bus(self._regulating) > 0

    def value_of(self, cut: Cut) -> float:
        """Return the excess that a cut made elsewhere predicts here."""
        outage = cut.limit.outage
        return cut.excess + self._change(outage, cut.slopes) + self._change(outage, cut.bend) ** 2

    def in_controls(
        self, outage: Contingency, sensitivity: Sensitivity, by_unit: Floats
    ) -> tuple[Slope, ...]:
        """Return a gradient in the controls alone. `by_unit` is that to each unit's output."""
        by_component = self._by_control(sensitivity)
        slopes = [Slope.of(*self._terms(*each)) for each in by_component.items()]
        return (*self._check.output_slopes(outage, by_unit), *slopes)

    def in_intact_state(
        self, outage: Contingency, watched: Quantity, sensitivity: Sensitivity, mode: Ints
    ) -> tuple[Slope, ...]:
        """Return the few slopes of a gradient, which holds under these modes of the buses.

        `watched` is the limited flow or voltage itself.
        """
        units, q_per_p = self._grid.generators, self._load_ratio
        # A unit's Q follows its P if it is a load, or is on its PQ curve after the outage.
        if self._has_curves:
            limits = reactive_range(units, units.output_mw + self._check.moves_mw(outage))
            at_limit = [mode[units.bus] == AT_MAX, mode[units.bus] == AT_MIN]
            q_per_p = np.select(at_limit, [limits.max_slope, limits.min_slope], q_per_p)
        by_unit = sensitivity.injection[units.bus] + q_per_p * sensitivity.reactive[units.bus]
        by_output, by_move = self._check.output_slopes(outage, by_unit)

        known = self._known_part(outage, watched, sensitivity)
        held = self._intact.of_quantity(known)
        by_p = -(held.injection[units.bus] + self._load_ratio * held.reactive[units.bus])
        by_p[position_of(by_output.labels)] += by_output.gradient
        on_plant = known.plant_reactive * ~self._leaves_its_limit(mode, sensitivity)
        by_component = self._by_control(Sensitivity(*map(np.subtract, sensitivity, held)))
        by_component["p"] = by_p * units.in_service
        by_component["q"] = on_plant[units.bus] * self._regulating
        few = {name: _largest(name, gradient) for name, gradient in by_component.items()}
        few["voltage"] += known.voltage
        few |= _by_flow(known)
        return (by_move, *(Slope.of(*self._terms(*each)) for each in few.items()))

    def remainder(
        self, outage: Contingency, watched: Quantity, sensitivity: Sensitivity
    ) -> Sensitivity:
        """Return the part of a gradient that the intact grid's flows and voltages do not carry."""
        held = self._intact.of_quantity(self._known_part(outage, watched, sensitivity))
        return Sensitivity(*map(np.subtract, sensitivity, held))

    def of_flows(
        self, outage: Contingency, watched: Quantity, sensitivity: Sensitivity
    ) -> tuple[Slope, ...]:
        """Return only a gradient's slopes to the intact flows, which are the most of it."""
        by_flow = _by_flow(self._known_part(outage, watched, sensitivity))
        return tuple(Slope.of(*self._terms(*each)) for each in by_flow.items())

    def _change(self, outage: Contingency, slopes: Sequence[Slope]) -> float:
        """The sum of gradient (here - point)."""
        grid, change = self._grid, 0.0
        for name, labels, gradient, made_at in slopes:
            if name == "redispatch":
                here = self._check.planned_mw(outage)[position_of(labels)] / grid.base_mva
            elif not len(labels):
                continue
            elif name in _BY_BUS:
                here = self._values[name][grid.bus_positions(labels)]
            else:
                here = self._values[name][position_of(labels)]
            change += float(gradient @ (here - made_at))
        return change

    def _known_part(
        self, outage: Contingency, watched: Quantity, sensitivity: Sensitivity
    ) -> Quantity:
        branches, lost = self._grid.branches, list(outage.branches)
        by_power = sensitivity.injection + 1j * sensitivity.reactive
        from_power, to_power = watched.from_power.copy(), watched.to_power.copy()
        from_power[lost] = by_power[branches.from_bus[lost]]
        to_power[lost] = by_power[branches.to_bus[lost]]
        return Quantity(from_power, to_power, watched.voltage, -sensitivity.reactive * self._plants)

    def _by_control(self, sensitivity: Sensitivity) -> dict[str, Floats]:
        by_component = {"voltage": sensitivity.set_point * self._has_unit}
        if self._options.switched_shunts:
            by_component["shunt"] = sensitivity.shunt * (self._grid.shunt_size_mvar != 0)
        if self._options.tap_range:
            by_component["tap"] = sensitivity.tap * (self._grid.branches.ratio != 0)
        if self._own_buses is not None:
            is_own = np.isin(self._grid.buses.number, self._own_buses)
            by_component["served_p_by_bus"] = -sensitivity.injection * is_own
            by_component["served_q_by_bus"] = -sensitivity.reactive * is_own
        return by_component

    def _terms(self, name: str, gradient: Floats) -> tuple[str, Ints, Floats, Floats]:
        labels = self._grid.buses.number if name in _BY_BUS else np.arange(1, len(gradient) + 1)
        return name, labels, gradient, self._values[name]

    def _leaves_its_limit(self, mode: Ints, sensitivity: Sensitivity) -> Flags:
        """The kink of a plant that is at one reactive limit both before and after the outage.

        As its output before the outage leaves the limit, its output after soon follows. The cut
        takes that side of the kink wherever it is the worse one.
        """
        at_min, at_max = self._at_limits
        rises = (mode == AT_MIN) & (sensitivity.reactive > 0) & at_min
        falls = (mode == AT_MAX) & (sensitivity.reactive < 0) & at_max
        return np.asarray(rises | falls)

    @cached_property
    def _at_limits(self) -> tuple[Flags, Flags]:
        """The buses whose plants are at their lowest, and at their highest, reactive output."""
        grid, units = self._grid, self._grid.generators
        limits = reactive_range(units, units.output_mw)
        q, low, high = map(grid.per_bus, (units.output_mvar, limits.min_mvar, limits.max_mvar))
        near = _AT_A_LIMIT * np.minimum(high - low, 10 * grid.base_mva)  # It may be unlimited.
        return q - low <= near, high - q <= near

    @cached_property
    def _intact(self) -> Linearisation:
        """With every plant at its set point, as in the master."""
        network = self._check.network
        cases = network.base.cases
        holding = cases._replace(mode=np.where(cases.mode == FREE, FREE, HOLDING))
        return Linearisation(network, network.base._replace(cases=holding))

    @cached_property
    def _values(self) -> dict[str, Floats]:
        """The master's components here, by position."""
        grid, state = self._grid, self._check.network.base
        units, base = grid.generators, grid.base_mva
        missing = -bus_mismatch_mva(grid, state.voltage[0]).imag
        each = missing / np.maximum(grid.per_bus(self._regulating), 1)
        return {
            "p": units.output_mw / base,
            "q": (units.output_mvar + each[units.bus] * self._regulating) / base,
            "voltage": np.abs(state.voltage[0]),
            "shunt": grid.buses.shunt_mvar / base,
            "tap": grid.branches.tap,
            "served_p_by_bus": grid.demand_mva.real / base,
            "served_q_by_bus": grid.demand_mva.imag / base,
            "p_from": state.from_power[0].real,
            "q_from": state.from_power[0].imag,
            "p_to": state.to_power[0].real,
            "q_to": state.to_power[0].imag,
        }


def _by_flow(quantity: Quantity) -> dict[str, Floats]:
    return {
        "p_from": quantity.from_power.real,
        "q_from": quantity.from_power.imag,
        "p_to": quantity.to_power.real,
        "q_to": quantity.to_power.imag,
    }


def _largest(name: str, gradient: Floats) -> Floats:
    """The gradient with all but its largest terms set to zero."""
    size = np.abs(gradient)
    if np.count_nonzero(size) <= _FEW_TERMS:
        return gradient.copy()
    least = _LEAST_TO_A_RATIO if name in ("voltage", "tap") else _LEAST_SLOPE
    if len(size) > _MOST_TERMS:
        least = max(least, np.partition(size, -_MOST_TERMS - 1)[-_MOST_TERMS - 1])
    return np.where(size > least, gradient, 0.0)
