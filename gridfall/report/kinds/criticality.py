"""The page of a search for criticality."""

from functools import partial

from gridfall.report.charts import studies as draw
from gridfall.report.page import Page, section
from gridfall.scenarios.criticality import Criticality

_HEADINGS = {
    "loading": "r",
    "trip_margin": "e",
    "unsheddable": "θ",
    "mean_size": "Mean size",
    "largest": "Largest",
    "verdict": "Tail",
    "exponent": "Exponent",
    "power_law_p_value": "p of the power law",
}


def page(result: Criticality) -> Page:
    """The sizes of cascades, and the law of their tail, at each setting."""
    text = (
        "A law is named only if it passes a test of fit, with p of 0.05 or more, and fits better "
        "than the other."
    )
    figure = partial(draw.criticality, points=result.points)
    tails = section("settings", "Tails over the settings", text, result.shown, _HEADINGS, figure)
    return Page(result.finding, [tails], result.grid.name)
