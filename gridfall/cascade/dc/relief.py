"""Run the redispatch LP on the state of a cascade."""

from typing import Any

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.kernels.infeeds import curtailable, injected_mw
from gridfall.cascade.kernels.rebalance import rebalance
from gridfall.cascade.kernels.state import State, new_scratch
from gridfall.models.components.per_unit import per_unit
from gridfall.models.redispatch import redispatch_lp
from gridfall.solvers.backends.highs import RepeatedLp
from gridfall.solvers.backends.program import Translator


class Relief:
    def __init__(self, dc: DcGrid) -> None:
        self._dc = dc
        data, number, load = per_unit(dc.grid), dc.grid.buses.number, dc.base.load[dc.place]
        injects = (load < 0) | np.isin(dc.place, dc.network.infeeds.bus)
        injections = [i for i in number[injects].tolist() if i in data.buses]
        self.model = model = redispatch_lp(data, number[load > 0].tolist(), injections)
        self.lp = RepeatedLp(Translator(model).program())
        by_bus = (model.injection, model.shed, model.curtailed)
        by_row = (model.allowed, model.over, model.under, model.gap, model.up, model.down)
        # For each variable: its columns in the LP, and its elements' places in the state.
        self._where: dict[str, tuple[Ints, Ints]] = {
            **{
                x.name: (self.lp.columns(x), dc.place[dc.grid.bus_positions(_keys(x))])
                for x in by_bus
            },
            **{x.name: (self.lp.columns(x), _keys(x) - 1) for x in by_row},
        }

    def ranges(self, state: State, shed_limit: float) -> dict[str, tuple[Floats, Floats]]:
        """The bounds in MW that describe a state, by variable."""
        network = self._dc.network
        injection = np.bincount(network.unit_bus, state.output, len(state.load)) - state.load
        injection += injected_mw(network, state.infeed)
        allowed, overload = (np.where(state.closed, x, 0.0) for x in (network.rating, np.inf))
        gap = np.where(state.closed, 0.0, np.inf)
        ramp = network.ramp * state.running
        most = {
            "up": np.clip(network.max_output - state.output, 0, ramp),
            "down": np.clip(state.output - network.min_output, 0, ramp),
            "shed": shed_limit * np.maximum(state.load, 0),
            "curtailed": self._curtailable_mw(state),
            "over": overload,
            "under": overload,
        }
        return {
            "injection": (injection, injection),
            "gap": (-gap, gap),
            "allowed": (-allowed, allowed),
            **{name: (np.zeros_like(top), top) for name, top in most.items()},
        }

    def apply(self, state: State, shed_limit: float, time: float = 0.0) -> float:
        """Redispatch, curtail and shed. Returns the MW shed."""
        base = self._dc.grid.base_mva
        lower, upper = self.lp.bounds()
        for name, (low, high) in self.ranges(state, shed_limit).items():
            columns, places = self._where[name]
            lower[columns], upper[columns] = low[places] / base, high[places] / base
        x = base * np.clip(self.lp.solve(lower, upper), lower, upper)
        columns, places = self._where["curtailed"]
        curtailed = np.zeros(len(state.load))
        curtailed[places] = x[columns]
        self._curtail(state, curtailed)
        for name, target, sign in (
            ("up", state.output, 1),
            ("down", state.output, -1),
            ("shed", state.load, -1),
        ):
            columns, places = self._where[name]
            target[places] += sign * x[columns]
        if (state.infeed[: len(state.transfer)] < state.transfer).any():  # The senders run back.
            rebalance(self._dc.network, state, new_scratch(self._dc.network), time)
        return float(x[self._where["shed"][0]].sum())

    def _curtailable_mw(self, state: State) -> Floats:
        """By bus: negative load, embedded generation, and what DC lines bring from elsewhere."""
        network = self._dc.network
        offered = network.infeeds.mw * state.infeed * curtailable(network, state)
        at_buses = np.bincount(network.infeeds.bus, offered, len(state.load))
        return np.asarray(np.maximum(-state.load, 0) + at_buses)

    def _curtail(self, state: State, mw: Floats) -> None:
        """The injections at a bus share its curtailment in proportion."""
        network, most = self._dc.network, self._curtailable_mw(state)
        cut = np.divide(mw, most, out=np.zeros(len(mw)), where=most > 0).clip(0, 1)
        state.load[:] += cut * np.maximum(-state.load, 0)
        state.infeed[:] *= 1 - cut[network.infeeds.bus] * curtailable(network, state)


def _keys(variable: Any) -> Ints:
    return np.array(list(variable), dtype=np.int64)
