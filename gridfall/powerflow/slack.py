"""Several slack buses in one island.

In a power flow each holds its angle, as in MATPOWER and pandapower, so power passes from those that
lead to those that lag. A dispatch or a cascade has one reference, and carries that transit as the
outputs of the units at the slack buses.
"""

import numpy as np

from gridfall.arrays import Floats
from gridfall.grid.data import Grid
from gridfall.grid.topology import islands, joint_slack_buses, reference_buses
from gridfall.powerflow.dc import DcNetwork


def transit_mw(grid: Grid, network: DcNetwork, injection_mw: Floats) -> Floats:
    """What the slack buses must add to these DC injections, to stand at their angles.

    It sums to zero in each island.
    """
    transit, is_joint = np.zeros(len(grid.buses)), joint_slack_buses(grid)
    if not is_joint.any():
        return transit
    reference = reference_buses(grid)[islands(grid)]
    further = np.setdiff1d(np.flatnonzero(is_joint), reference)
    wanted = np.radians(grid.buses.angle_deg[further] - grid.buses.angle_deg[reference[further]])
    missing = wanted - network.angles_rad(injection_mw)[further]
    missing = (missing + np.pi) % (2 * np.pi) - np.pi  # A file may wrap its angles.
    transit[further] = np.linalg.lstsq(network.angle_factors(further), missing, rcond=None)[0]
    np.subtract.at(transit, reference[further], transit[further])
    return transit


def outputs_with(grid: Grid, more_mw: Floats) -> Floats:
    """Each unit's output, once the running units of each bus have shared so many MW more.

    They share by their range or, where some have no limit, those share equally.
    """
    units = grid.generators
    has_unlimited = grid.per_bus(units.unlimited.astype(np.float64)) > 0
    weight = np.where(has_unlimited[units.bus], units.unlimited, units.max_mw - units.min_mw)
    weight = np.where(grid.per_bus(weight)[units.bus] > 0, weight, 1.0) * units.in_service
    share = np.divide(
        weight, grid.per_bus(weight)[units.bus], out=np.zeros(len(units)), where=weight > 0
    )
    return np.asarray(units.output_mw + share * more_mw[units.bus])
