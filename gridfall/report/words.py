"""Intervals and assumptions, in words."""

from collections.abc import Mapping
from typing import Any

from gridfall.cascade.registry import description_of
from gridfall.grid.data import Grid
from gridfall.risk.result import Risk
from gridfall.risk.statistics.interval import CONFIDENCE


def assumptions(
    grid: Grid, simulators: list[str], study: Mapping[str, Any] | None
) -> dict[str, str]:
    """What the report of a study over many operating points rests on."""
    found = {
        "Case": f"{grid.name}: {len(grid.buses):,} buses, {len(grid.branches):,} branches and "
        f"{grid.load_mw:,.1f} MW of load. {' '.join(grid.changes)}",
        "Data": " ".join(f"{w[0].upper()}{w[1:]}." for w in grid.warnings),
        "Simulator": " ".join(f"{s}: {description_of(s)}." for s in simulators),
    }
    if study is not None:
        blackout = study["blackout"]
        weights = "tabled" if grid.outage_probability is not None else study["probability"]
        counted = f"losses of {100 * blackout:g}% or more" if blackout else "all losses"
        found["Risk"] = (
            f"The expected load lost to N-{study['k'] or 2} outages under {weights} probabilities, "
            f"counting {counted}. Sampled risks have {CONFIDENCE:.0%} intervals."
        )
    return {name: text for name, text in found.items() if text}


def interval_in_words(risk: Risk) -> str:
    low, high = risk.interval_mw
    if risk.method == "exhaustive":
        return f"exact over all N-{risk.options.order} sets"
    if high is None:
        return f"at least {low:.4g} MW, with no upper bound"
    kind = f"{CONFIDENCE:.0%} interval" if risk.method == "sample" else "estimated bounds"
    return f"{kind} {low:.4g} to {high:.4g} MW"
