"""The page of a Markov chain."""

from functools import partial

from gridfall.report.charts import learning as draw
from gridfall.report.page import Page, section
from gridfall.risk.learning.markov import MarkovChain

_HEADINGS = {
    "size": "Size",
    "observed": "Share",
    "stop_probability": "Stops here",
    "stop_low": "At least",
    "stop_high": "At most",
}


def page(chain: MarkovChain) -> Page:
    """Where cascades stop, and the law of their sizes."""
    bowl, text = chain.bowl, f"The grid is taken to have {len(chain.sizes):,} branches."
    if bowl:
        fitted = f"a1 = {bowl.a1:.3g}, a2 = {bowl.a2:.3g} and ε = {bowl.epsilon:.3g}"
        text = f"The bowl has {fitted}. {text}"
    figure = partial(draw.stops_and_sizes, chain=chain)
    sizes = section("sizes", "Where cascades stop", text, chain.sizes, _HEADINGS, figure)
    return Page(chain.finding, [sizes], notes=chain.log.notes)
