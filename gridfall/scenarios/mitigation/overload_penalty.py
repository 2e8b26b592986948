"""Dispatch against the overloads that start the blackouts found so far, all at once.

Each set's excess x is priced by the slope of  risk * x / (x + near),  a smooth count of the sets
that still overload something. So the budget goes to those that little relief would make safe.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from gridfall.arrays import Floats
from gridfall.grid.rows import position_of, row_of
from gridfall.models.components.security import add_risk_weighted_overloads
from gridfall.powerflow.security.overloads import Overload, Overloads
from gridfall.ranking import largest_first, ranked
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.result import Risk
from gridfall.scenarios.mitigation.evaluator import Candidate, Evaluator
from gridfall.solvers.benders.master import Extension

SOURCE = "aimed at overloads"  # what the frontier calls these dispatches
_MOST_SETS = 800  # taken from each simulation, to keep the master small
_MOST_LINES = 12  # listed in a plan
_LEAST_RELIEF_MW = 1e-3  # A smaller fall in a flow is the solver's tolerance.
# Shares of a rating: `near` above; how far inside it the dispatch aims; and how much an overload
# that did no harm may grow.
_NEAR, _INSIDE, _EASE = 0.03, 0.005, 0.015
_WORTH = 30.0  # Removing all the risk is worth this many budgets, so that the budget is what binds.


class OverloadPenalty:
    """Remembers the overloads of every dispatch that it records, so that none comes back unseen."""

    def __init__(self, start: Candidate, evaluator: Evaluator) -> None:
        self._start, self._evaluator = start, evaluator
        self._outage_model = OutageModel.of(start.risk.grid, start.risk.options)
        self._known: dict[tuple[int, ...], tuple[list[Overload], float]] = {}  # with their risk

    def record(self, candidate: Candidate) -> float:
        """Note a dispatch's overloads, and return the share of its risk that they start."""
        overloads, harmful = Overloads(candidate.grid), self._cascading(candidate.risk)
        for outages in self._known.keys() - harmful.keys():
            found, risk_mw = self._known[outages]
            eased = [
                each.eased(max(each.excess_mw(overloads.flow_mw), 0) + _EASE * each.rating_mw)
                for each in found
            ]
            self._known[outages] = eased, risk_mw
        explained_mw = 0.0
        for outages, risk_mw in harmful.items():
            if found := list(overloads.after(position_of(np.array(outages)))):
                self._known[outages] = found, risk_mw
                explained_mw += risk_mw
        return explained_mw / (candidate.risk.risk_mw or 1)

    def step(self, here: Candidate, most_cost: float) -> Candidate | None:
        """Return the next dispatch, simulated. Its limits are the flows whose fall counts most."""
        found = self._dispatch(here, most_cost, _WORTH)
        if found and not found.limits:
            # Deep overloads have so flat a slope that at first none may seem worth its relief.
            return self._dispatch(here, most_cost, _WORTH**2)
        return found

    def _dispatch(self, here: Candidate, most_cost: float, worth: float) -> Candidate | None:
        overloads, prices = self._priced(here, worth * (most_cost - self._start.cost))
        add = partial(add_risk_weighted_overloads, overloads=overloads, prices=prices)
        extension = Extension(add, most_cost, security_weight=worth)
        solved = self._evaluator.redispatch(here.solved, {}, extension)
        if solved is None or solved.master is None:
            return None
        flow_prices, rows = np.zeros(len(here.flows)), solved.master.model.risk_weighted.overload
        for overload, row in zip(overloads, rows.values(), strict=True):
            flow_prices[overload.branches] += solved.master.dual(row) * overload.factors
        risk = self._evaluator.risk(solved.point)
        return self._with_lines(Candidate(solved.packed(), risk, source=SOURCE), flow_prices)

    def _priced(self, here: Candidate, worth: float) -> tuple[list[Overload], list[float]]:
        """Return every known overload and its price, per unit, if all the risk is worth so much."""
        own_flow, dc_flow = here.flows["from_mw"].to_numpy(), Overloads(here.grid).flow_mw
        base, overloads, prices = here.grid.base_mva, [], []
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

    def _with_lines(self, found: Candidate, flow_prices: Floats) -> Candidate:
        """Share the cut in risk among the branches, by their relief times its price."""
        flow = found.flows["flow_mva"].to_numpy()
        relief = self._start.flows["flow_mva"].to_numpy() - flow
        relief[relief <= _LEAST_RELIEF_MW] = 0
        credit = (flow_prices * np.sign(found.flows["from_mw"].to_numpy())).clip(0) * relief
        if not credit.any():
            credit = relief
        top = [n for n in largest_first(credit)[:_MOST_LINES].tolist() if credit[n]]
        per_credit = (self._start.measure_mw - found.measure_mw) / (credit[top].sum() or 1)
        limits = {row_of(n): float(flow[n]) for n in top}
        rsi_mw = {row_of(n): per_credit * credit[n] for n in top}
        return replace(found, limits=limits, rsi_mw=rsi_mw)

    def _cascading(self, risk: Risk) -> dict[tuple[int, ...], float]:
        """Return the sets with most risk beyond their direct loss."""
        scale = 1 / risk.contingencies if risk.method == "sample" else 1
        by_set: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for found, multiplier in risk.evidence or ():
            weight = scale * multiplier * self._outage_model.probability(found.sets)
            mw = weight * (found.lost_mw - found.direct_mw)
            for outages, each in zip(found.sets[mw > 0].tolist(), mw[mw > 0].tolist(), strict=True):
                by_set[tuple(outages)] += each
        return dict(ranked(by_set.items(), key=lambda item: item[1])[:_MOST_SETS])
