"""Intervals and assumptions, in words."""

from collections.abc import Iterable

from gridfall.cascade.registry import description_of
from gridfall.grid.data import Grid
from gridfall.options import RiskOptions
from gridfall.risk.result import Risk
from gridfall.risk.statistics.interval import CONFIDENCE


def assumptions(
    grid: Grid, simulators: list[str], risk: RiskOptions | None = None
) -> dict[str, str]:
    """Return what a study of many cascades or operating points rests on, by topic."""
    topics = {
        "Case": f"{grid.name}: {len(grid.buses):,} buses, {len(grid.branches):,} branches and "
        f"{grid.load_mw:,.1f} MW of load. {' '.join(grid.changes)}",
        "Data": as_sentences(grid.warnings),
        "Simulator": " ".join(f"{name}: {description_of(name)}." for name in simulators),
    }
    if risk is not None:
        weights = "tabled" if grid.outage_probability is not None else risk.probability
        counted = f"losses of {100 * risk.blackout:g}% or more" if risk.blackout else "all losses"
        topics["Risk"] = (
            f"The expected load lost to N-{risk.order} outages under {weights} probabilities, "
            f"counting {counted}. Sampled risks have {CONFIDENCE:.0%} intervals."
        )
    return topics


def as_sentences(warnings: Iterable[str]) -> str:
    """Give each warning a capital and a full stop, and join them."""
    return " ".join(f"{warning[0].upper()}{warning[1:]}." for warning in warnings)


def interval_in_words(risk: Risk) -> str:
    """Say how far a risk's figure can be trusted."""
    low, high = risk.interval_mw
    if risk.method == "exhaustive":
        return f"exact over all N-{risk.options.order} sets"
    if high is None:
        return f"at least {low:.4g} MW, with no upper bound"
    kind = f"{CONFIDENCE:.0%} interval" if risk.method == "sample" else "estimated bounds"
    return f"{kind} {low:.4g} to {high:.4g} MW"
