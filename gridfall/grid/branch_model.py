"""The one branch model behind power flow, optimisation and simulation.

A branch is an ideal transformer of ratio tap * exp(j shift) at its from end, then a pi section.
Branches out of service have zero admittance.
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.grid.data import Branches, Grid

SHORT_CIRCUIT_REACTANCE_PU = 1e-5  # stands in for zero, so that the equations stay regular


class Admittances(NamedTuple):
    """I_from = ff V_from + ft V_to and I_to = tf V_from + tt V_to, per unit."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def dc_susceptance(branches: Branches) -> Floats:
    """The b of flow = b (angle_from - angle_to - shift), per unit."""
    reactance = branches.reactance_pu
    reactance = np.where(reactance == 0, SHORT_CIRCUIT_REACTANCE_PU, reactance)
    return np.asarray(branches.in_service / (reactance * branches.tap))


def complex_ratio(branches: Branches) -> Complexes:
    """The ratio of each branch's ideal transformer."""
    return np.asarray(branches.tap * np.exp(1j * np.radians(branches.shift_deg)))


def admittances(branches: Branches) -> Admittances:
    """The four entries that each branch adds to the bus admittance matrix."""
    impedance = branches.resistance_pu + 1j * branches.reactance_pu
    impedance[impedance == 0] = 1j * SHORT_CIRCUIT_REACTANCE_PU
    series = branches.in_service / impedance
    own = series + 0.5j * branches.charging_pu * branches.in_service
    ratio = complex_ratio(branches)
    entries = own / branches.tap**2, -series / ratio.conj(), -series / ratio, own
    return Admittances._make(entries)


def branch_power(grid: Grid, y: Admittances, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """Per-unit power, S = V conj(I), into each branch at its from end and at its to end."""
    v_from, v_to = voltage[..., grid.branches.from_bus], voltage[..., grid.branches.to_bus]
    from_power = v_from * (y.ff * v_from + y.ft * v_to).conj()
    to_power = v_to * (y.tf * v_from + y.tt * v_to).conj()
    return from_power, to_power


def bus_mismatch_mva(grid: Grid, voltage: Complexes) -> Complexes:
    """The power that arrives at each bus and does not leave it, at these per-unit voltages."""
    buses, branches, units = grid.buses, grid.branches, grid.generators
    mismatch = grid.per_bus(units.output_mw) + 1j * grid.per_bus(units.output_mvar)
    mismatch -= grid.demand_mva + (buses.shunt_mw - 1j * buses.shunt_mvar) * np.abs(voltage) ** 2
    from_power, to_power = branch_power(grid, admittances(branches), voltage)
    np.subtract.at(mismatch, branches.from_bus, grid.base_mva * from_power)
    np.subtract.at(mismatch, branches.to_bus, grid.base_mva * to_power)
    return np.asarray(mismatch, np.complex128)
