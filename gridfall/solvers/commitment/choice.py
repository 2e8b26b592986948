"""Which of an hour's commitments is best, once each has been dispatched."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models.commitment import SurplusPrice
from gridfall.powerflow.security.limits import Violation, by_outage, total_excess
from gridfall.solvers.benders.master import cost_of
from gridfall.solvers.commitment.one_hour import MarginBand
from gridfall.solvers.penalty import CLEAR_GAIN
from gridfall.solvers.solved import SolvedOpf

_BAND_IS_WORTH = 0.015  # of the cost. A margin above the band must save more than this.
# Where the band keeps cheap units off, each MW above it must save this many times what those would.
# So the band yields to the cost of security, and not to the merit order.
_OVER_THEIR_SAVING = 1.5


class BandCost(NamedTuple):
    """What a commitment would gain in the DC model, if its margin had no upper side."""

    saving: float = 0.0  # $/h; zero unless it is clear
    surplus_mw: float = 0.0  # the margin above the band that this takes

    @staticmethod
    def of(banded: Grid, floored: Grid, band: MarginBand) -> "BandCost":
        """Compare the DC dispatches of the commitments with and without that side."""
        cost, least = cost_of(banded), cost_of(floored)
        surplus_mw = band.miss_mw(floored)
        if surplus_mw <= 0 or cost - least <= _BAND_IS_WORTH * abs(cost):
            return BandCost()
        return BandCost(cost - least, surplus_mw)


class Choice:
    """Weighs security, margin and cost."""

    def __init__(self, band: MarginBand, band_cost: BandCost) -> None:
        self._band, self._band_cost = band, band_cost

    def surplus_price(self, cost: float) -> SurplusPrice:
        """Return what a margin above the band counts for, where a dispatch has about this cost."""
        saving, surplus_mw = self._band_cost
        per_mw = _OVER_THEIR_SAVING * saving / surplus_mw if saving else 0.0
        return SurplusPrice(per_mw, _BAND_IS_WORTH * abs(cost))

    def is_beyond_by_choice(self, best: SolvedOpf, trials: Sequence[SolvedOpf]) -> bool:
        """Whether the best trial has too much margin, although a secure one has not."""
        in_band = (trial for trial in trials if not self._band.miss_mw(trial.point))
        return self._band.miss_mw(best.point) > 0 and any(map(is_secure, in_band))

    def margin_note(self, best: SolvedOpf, trials: Sequence[SolvedOpf]) -> str:
        """Say why the margin is outside its band, or that more margin would cost clearly less."""
        if best.outcome.grid is None:
            return ""
        least, most = self._band.bounds_mw
        band = f"at least {least:,.1f}" if most == math.inf else f"{least:,.1f} to {most:,.1f}"
        if self.is_beyond_by_choice(best, trials):
            return f"The margin is above {band} MW, since no commitment found there is as cheap."
        if self._band.miss_mw(best.point):
            return f"No commitment found has a margin of {band} MW."
        if self._band_cost.saving:
            return (
                f"Keeping the margin under {most:,.1f} MW costs about "
                f"{self._band_cost.saving:,.0f} $/h in DC: --margin-floor allows more."
            )
        return ""

    def priced(self, trial: SolvedOpf) -> float:
        """Return a dispatch's objective, with the price of any margin above the band."""
        objective, surplus_mw = trial.outcome.objective, self._band.miss_mw(trial.point)
        given_up = trial.outcome.given_up
        if given_up is not None and given_up.cost is not None and not is_secure(trial):
            objective = given_up.cost  # It goes with the violations that are compared.
        if surplus_mw <= 0:
            return objective
        price = self.surplus_price(objective)
        return objective + price.fixed + price.per_mw * surplus_mw

    def rank(self, trial: SolvedOpf, trials: Sequence[SolvedOpf]) -> tuple[float, ...]:
        """Prefer a solution, security, no needless excess, enough margin, and then less cost."""
        excess = excess_by_outage(trial)
        if not trial.has_solution:
            return True, trial.outcome.grid is None, sum(excess.values())
        rivals = [excess_by_outage(each) for each in trials if each.has_solution]
        # No price is worth a small gain on an outage that stays insecure.
        needless = sum(
            amount
            for outage, amount in excess.items()
            if any(rival.get(outage, 0.0) <= (1 - CLEAR_GAIN) * amount for rival in rivals)
        )
        is_short = self._band.miss_mw(trial.point) < 0
        return False, bool(excess), needless, is_short, self.priced(trial)


def is_secure(trial: SolvedOpf) -> bool:
    """Whether a dispatch was found, and survives every outage that it was asked to."""
    return trial.has_solution and not excess_by_outage(trial)


def violations_of(trial: SolvedOpf) -> list[Violation]:
    """Return what a dispatch breaks, also after outages that it skipped: other units may do better.

    Those of outages that it gave up are taken before it lessened them, as in a shorter trial.
    """
    outcome = trial.outcome
    if outcome.given_up is None or not (outcome.violations or trial.options.skip_unsecurable):
        return outcome.violations
    others = [v for v in outcome.violations if v.limit.outage not in outcome.given_up.obstacles]
    return outcome.given_up.violations + others


def excess_by_outage(trial: SolvedOpf) -> dict[Contingency, float]:
    """Return the sum of the excesses after each outage that a dispatch does not survive."""
    return {c: total_excess(its) for c, its in by_outage(violations_of(trial)).items()}
