"""One LP of the whole DC grid with its units free to move, solved for outage after outage."""

import threading
from functools import lru_cache

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats
from gridfall.errors import GridfallError
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.grid.topology import converter_buses
from gridfall.models.components.per_unit import per_unit
from gridfall.models.redispatch import relief_lp
from gridfall.solvers.backends.highs import RepeatedLp
from gridfall.solvers.backends.program import Translator


class DcRelief:
    """The least overload, or the least shedding, that any outputs allow after an outage."""

    def __init__(self, grid: Grid) -> None:
        data = per_unit(grid)
        model = relief_lp(data, data.buses, data.buses)
        amounts = *model.over.values(), *model.under.values(), *model.shed.values()
        model.objective.set_value(pyo.quicksum(amounts))
        self._lp = lp = RepeatedLp(Translator(model).program())
        self._lock = threading.Lock()  # The LP keeps its last basis.
        self._grid, self._base_mva = grid, grid.base_mva
        self._units = position_of(np.array(list(data.units), np.int64))
        self._branches = position_of(np.array(list(data.branches), np.int64))
        self._buses = grid.bus_positions(np.array(list(data.buses)))
        self._is_converter = converter_buses(grid)[self._buses]
        self._output, self._injection = lp.columns(model.up), lp.columns(model.injection)
        self._shed, self._curtailed = lp.columns(model.shed), lp.columns(model.curtailed)
        self._allowed, self._gap = lp.columns(model.allowed), lp.columns(model.gap)
        self._overloads = np.array([lp.columns(model.over), lp.columns(model.under)])

    def least_overload(self, outage: Contingency, low_mw: Floats, high_mw: Floats) -> float | None:
        """The least sum of overloads in per unit, with all load served. None if the LP fails."""
        solution = self._solve(*self._bounds(outage, low_mw, high_mw))
        return None if solution is None else float(solution[self._overloads].sum())

    def least_shed_mw(self, outage: Contingency, low_mw: Floats, high_mw: Floats) -> float | None:
        """The least load to shed, with no overload. None if no shedding is enough."""
        lower, upper = self._bounds(outage, low_mw, high_mw)
        upper[self._overloads] = 0
        upper[self._shed] = np.maximum(self._demand(outage), 0)
        upper[self._curtailed] = np.maximum(-self._demand(outage), 0)
        solution = self._solve(lower, upper)
        return None if solution is None else float(solution[self._shed].sum()) * self._base_mva

    def _demand(self, outage: Contingency) -> Floats:
        demand_mw = self._grid.dc_demand_mw - outage.lost_load_mw(self._grid)
        return demand_mw[self._buses] / self._base_mva

    def _bounds(
        self, outage: Contingency, low_mw: Floats, high_mw: Floats
    ) -> tuple[Floats, Floats]:
        lower, upper = self._lp.bounds()
        lower[self._injection] = np.where(self._is_converter, -np.inf, -self._demand(outage))
        upper[self._injection] = np.where(self._is_converter, np.inf, -self._demand(outage))
        lost = np.isin(self._units, outage.generators)
        lower[self._output] = np.where(lost, 0, low_mw[self._units] / self._base_mva)
        upper[self._output] = np.where(lost, 0, high_mw[self._units] / self._base_mva)
        opened = np.isin(self._branches, outage.branches)
        lower[self._allowed[opened]] = upper[self._allowed[opened]] = 0
        upper[self._overloads[:, opened]] = 0
        lower[self._gap[opened]], upper[self._gap[opened]] = -np.inf, np.inf
        return lower, upper

    def _solve(self, lower: Floats, upper: Floats) -> Floats | None:
        with self._lock:
            try:
                return self._lp.solve(lower, upper)
            except GridfallError:
                return None


@lru_cache(maxsize=1)  # A dispatch asks about many outages of one grid.
def dc_relief(grid: Grid) -> DcRelief:
    """The LP of this grid."""
    return DcRelief(grid)
