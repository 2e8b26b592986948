"""Every outage of a dispatch by PYPOWER's Newton method, with reactive limits that can be left."""

import warnings

import numpy as np
from pypower.api import ext2int, makeSbus, makeYbus, newtonpf, ppoption

from support import peers

_OPTIONS = ppoption(PF_TOL=1e-9, PF_MAX_IT=20, **peers.QUIET)


class PypowerOutages:
    """Reads the saved case, so that nothing of Gridfall's check stands between."""

    def __init__(self, grid, band=(0.9, 1.1)):
        case = ext2int(peers.of(grid))
        self.rows = case["order"]["branch"]["status"]["on"]
        self.base, bus, gen, self.branch = (case[x] for x in ("baseMVA", "bus", "gen", "branch"))
        self.bus, at = bus, gen[:, 0].astype(int)
        self.start = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
        self.set_point = np.abs(self.start)
        self.set_point[at] = gen[:, 5]
        self.reference, self.is_plant = np.flatnonzero(bus[:, 1] == 3), bus[:, 1] == 2
        self.q, self.q_max, self.q_min = (
            np.bincount(at, gen[:, n], len(bus)) / self.base for n in (2, 3, 4)
        )
        self.injection = makeSbus(self.base, bus, gen)
        self.rating = np.where(self.branch[:, 6] > 0, self.branch[:, 6], np.inf) / self.base
        self.low, self.high = np.minimum(band[0], bus[:, 12]), np.maximum(band[1], bus[:, 11])

    def excess(self, position):
        """After a branch's outage: the worst share over a rating, and pu outside the band."""
        branch = self.branch.copy()
        branch[self.rows == position, 10] = 0
        y_bus, y_from, y_to = makeYbus(self.base, self.bus, branch)
        voltage = self._power_flow(y_bus)
        if voltage is None:
            return np.inf, np.inf
        ends = [voltage[branch[:, n].astype(int)] for n in (0, 1)]
        flow = np.maximum(np.abs(ends[0] * (y_from @ voltage)), np.abs(ends[1] * (y_to @ voltage)))
        size = np.abs(voltage)
        return (flow / self.rating).max() - 1, np.maximum(size - self.high, self.low - size).max()

    def _power_flow(self, y_bus):
        voltage, limit = self.start, np.zeros(len(self.start))  # 1 at Qmax, and -1 at Qmin
        for _ in range(30):
            holding = self.is_plant & (limit == 0)
            q = np.select([limit > 0, limit < 0], [self.q_max, self.q_min], self.q)
            is_free = ~holding & (self.bus[:, 1] != 3)
            voltage = np.where(is_free, voltage, self.set_point * voltage / np.abs(voltage))
            buses = self.reference, np.flatnonzero(holding), np.flatnonzero(is_free)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                injection = self.injection + 1j * (q - self.q)
                voltage, converged, _ = newtonpf(y_bus, injection, voltage, *buses, _OPTIONS)
            if not converged:
                return None
            made = self.q + (voltage * np.conj(y_bus @ voltage) - self.injection).imag
            before, limit = limit, limit.copy()
            limit[holding & (made > self.q_max + 1e-6)] = 1
            limit[holding & (made < self.q_min - 1e-6)] = -1
            limit[before * (np.abs(voltage) - self.set_point) > 1e-7] = 0
            if np.array_equal(limit, before):
                return voltage
        return None

    def worst(self, positions):
        """The same over several outages."""
        return np.max([(0, 0), *map(self.excess, positions)], axis=0)
