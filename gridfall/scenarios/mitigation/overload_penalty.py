"""Dispatch against the overloads that start the blackouts found so far, all at once.

Each set's excess x is priced by the slope of  risk * x / (x + near),  a smooth count of the sets
that still overload something. So the budget goes to those that little relief would make safe.
"""

from collections import defaultdict

import numpy as np
from pyomo.common.collections import ComponentMap

from gridfall.arrays import Floats
from gridfall.models.risk_weighted import add_risk_weighted_overloads
from gridfall.options import RunOptions
from gridfall.powerflow.security.overloads import Overload, Overloads
from gridfall.ranking import largest_first, ranked
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.result import Risk
from gridfall.scenarios.mitigation.evaluator import Judge, Point, Shifter

AIMED = "aimed at overloads"
_MOST_SETS, _MOST_LINES = 800, 12
_NEAR, _INSIDE, _EASE = 0.03, 0.005, 0.015  # shares of a rating
_WORTH = 30.0  # Removing all the risk is worth this many budgets, so that the budget is what binds.


class Aiming:
    """Remembers the overloads of every point that it is shown, so that none comes back unseen."""

    def __init__(self, start: Point, judge: Judge, run: RunOptions) -> None:
        self._start, self._judge, self._run = start, judge, run
        self._model = OutageModel.of(start.risk.grid, start.risk.options)
        self._known: dict[tuple[int, ...], tuple[list[Overload], float]] = {}  # with their risk

    def learn(self, point: Point) -> float:
        """Returns the share of the point's risk that overloads start."""
        overloads, harmful = Overloads(point.shifter.grid), self._cascading(point.risk)
        for outages in self._known.keys() - harmful.keys():
            # An overload that does no harm may stay, and grow a little.
            found, risk_mw = self._known[outages]
            room = (max(o.excess_mw(overloads.flow_mw), 0) + _EASE * o.rating_mw for o in found)
            self._known[outages] = list(map(Overload.eased, found, room)), risk_mw
        explained = 0.0
        for outages, risk_mw in harmful.items():
            if found := list(overloads.after(np.array(outages) - 1)):
                self._known[outages], explained = (found, risk_mw), explained + risk_mw
        return explained / (point.risk.risk_mw or 1)

    def step(self, here: Point, most_cost: float) -> Point | None:
        """The next dispatch, simulated. Its `limits` are the flows whose fall counts most."""
        point = self._aimed(here, most_cost, _WORTH)
        # Deep overloads have so flat a slope that at first none may seem worth its relief.
        return self._aimed(here, most_cost, _WORTH**2) if point and not point.limits else point

    def _aimed(self, here: Point, most_cost: float, worth: float) -> Point | None:
        overloads, prices = self._priced(here, worth * (most_cost - self._start.cost))
        loop = here.shifter.copy()
        master, model = loop.master, loop.master.model
        objective, price = master.objective.expr, master.price
        penalty = add_risk_weighted_overloads(model, overloads, prices, most_cost)
        master.objective.expr = objective + int(master.objective.sense) * penalty
        master.price *= worth  # Security must stay dearer than any overload.
        if (outcome := here.shifter.solve(loop, {}, self._run)) is None:
            return None
        # Leave the model as the least cost under these overloads, with its prices in $ again.
        duals, block = master.solver.duals, model.risk_weighted
        dollar = 1 + abs(duals.get(block.budget, 0.0)) / block.scale.value
        master.solver.duals = ComponentMap((row, dual / dollar) for row, dual in duals.items())
        master.objective.expr, master.price = objective, price
        block.excess.fix()
        pull = np.zeros(len(here.shifter.flows))
        for overload, row in zip(overloads, block.overload.values(), strict=True):
            pull[overload.branches] += abs(duals.get(row, 0.0)) * overload.factors
        return self._as_point(here.shifter.moved(loop, outcome), pull)

    def _priced(self, here: Point, worth: float) -> tuple[list[Overload], list[float]]:
        grid, own_flow = here.shifter.grid, here.shifter.flows["from_mw"].to_numpy()
        dc_flow, base = Overloads(grid).flow_mw, grid.base_mva
        overloads, prices = [], []
        for found, risk_mw in self._known.values():
            excess = sum(max(overload.excess_mw(dc_flow), 0) for overload in found)
            near = _NEAR * max(overload.rating_mw for overload in found)
            slope = risk_mw / here.risk.risk_mw * near / (excess + near) ** 2
            for overload in found:
                # An AC model's flows differ from the DC ones that the overload was found in.
                offset = overload.excess_mw(own_flow) - overload.excess_mw(dc_flow)
                rating = (1 - _INSIDE) * overload.rating_mw + offset
                overloads.append(overload._replace(rating_mw=rating / base))
                prices.append(worth * base * slope)
        return overloads, prices

    def _as_point(self, shifter: Shifter, pull: Floats) -> Point:
        """`pull` is the price that the overloads put on each branch's flow."""
        risk, start = self._judge(shifter.grid, self._run), self._start
        flow, before = (each.flows["flow_mva"].to_numpy() for each in (shifter, start.shifter))
        relief = np.where(before - flow > 1e-3, before - flow, 0)
        credit = (pull * np.sign(shifter.flows["from_mw"].to_numpy())).clip(0) * relief
        credit = credit if credit.any() else relief
        top = [n for n in largest_first(credit)[:_MOST_LINES].tolist() if credit[n]]
        per_credit = (start.measure_mw - risk.measure_mw) / (credit[top].sum() or 1)
        limits = {n + 1: float(flow[n]) for n in top}
        return Point(shifter, risk, limits, {n + 1: per_credit * credit[n] for n in top}, AIMED)

    def _cascading(self, risk: Risk) -> dict[tuple[int, ...], float]:
        """The sets with most risk beyond their direct loss."""
        scale = 1 / risk.contingencies if risk.method == "sample" else 1
        by_set: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for found, multiplier in risk.evidence or ():
            weight = scale * multiplier * self._model.probability(found.sets)
            mw = weight * (found.lost_mw - found.direct_mw)
            for outages, each in zip(found.sets[mw > 0].tolist(), mw[mw > 0].tolist(), strict=True):
                by_set[tuple(outages)] += each
        return dict(ranked(by_set.items(), key=lambda item: item[1])[:_MOST_SETS])
