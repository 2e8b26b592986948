"""The page of a branching process."""

from functools import partial

from gridfall.report.charts import learning as draw
from gridfall.report.page import Page, section
from gridfall.risk.learning.branching import BranchingProcess

_HEADINGS = {
    "size": "Size",
    "observed": "Observed",
    "predicted": "Predicted",
    "cascades_needed": "Needed, by the model",
    "cascades_needed_by_counting": "Needed, by counting",
}


def page(fit: BranchingProcess) -> Page:
    """The sizes of cascades, observed and predicted."""
    low, high = fit.theta_interval
    text = (
        f"θ is {fit.theta:.3f} ({low:.3f} to {high:.3f}). "
        f"Harris's estimator, which ignores the saturation at {fit.options.saturation}, gives "
        f"{fit.harris:.3f}. Intervals are at 95%. The last two columns give the cascades needed "
        f"for a standard error of {fit.options.accuracy:.0%} in the probability of a size."
    )
    observed, predicted = fit.sizes["observed"].to_numpy(), fit.sizes["predicted"].to_numpy()
    figure = partial(draw.sizes, observed=observed, model=predicted, label="Branching process")
    sizes = section("sizes", "Cascade sizes", text, fit.sizes, _HEADINGS, figure)
    return Page(fit.finding, [sizes], notes=fit.log.notes)
