"""The one branch model behind power flow, optimisation and simulation.

A branch is an ideal transformer of ratio tap * exp(j shift) at its from end, then a pi section.
Branches out of service have zero admittance.
"""

from typing import Any, NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.grid.data import Branches

SHORT_CIRCUIT_REACTANCE_PU = 1e-5


class Admittances(NamedTuple):
    """I_from = ff V_from + ft V_to and I_to = tf V_from + tt V_to, per unit."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def dc_susceptance(branches: Branches) -> Floats:
    """b in flow = b (angle_from - angle_to - shift), per unit."""
    reactance = np.where(
        branches.reactance_pu == 0, SHORT_CIRCUIT_REACTANCE_PU, branches.reactance_pu
    )
    return np.asarray(branches.in_service / (reactance * branches.tap))


def admittances(branches: Branches) -> Admittances:
    impedance: Any = branches.resistance_pu + 1j * branches.reactance_pu
    impedance[impedance == 0] = 1j * SHORT_CIRCUIT_REACTANCE_PU
    series = branches.in_service / impedance
    own = series + 0.5j * branches.charging_pu * branches.in_service
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
    return Admittances(own / branches.tap**2, -series / ratio.conj(), -series / ratio, own)
