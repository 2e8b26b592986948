"""How much lower one risk is than another that was found on the same outages."""

from dataclasses import replace

import numpy as np

from gridfall.arrays import Floats
from gridfall.risk.assessment import largest_sample
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.result import Risk
from gridfall.risk.search.blocks import SAMPLES_PER_BLOCK
from gridfall.risk.statistics.interval import Moments


def reduction_interval(before: Risk, after: Risk) -> tuple[float, float] | None:
    """Return the 95% interval of before - after, in MW. Pairing samples cancels most of the noise.

    It is a point for an exhaustive search, and None if the blackouts were too many to keep.
    """
    if before.method == "exhaustive":
        return before.risk_mw - after.risk_mw, before.risk_mw - after.risk_mw
    if before.evidence is None or after.evidence is None:
        return None
    model = OutageModel.of(before.grid, before.options)
    largest = max(largest_sample(model), largest_sample(replace(model, grid=after.grid)))
    moments = Moments()  # It takes values from 0 up, so shift the differences by their bound.
    moments.add(largest + _by_sample(before, model) - _by_sample(after, model))
    low, high = moments.interval(before.contingencies, 2 * largest)
    return low - largest, high - largest


def _by_sample(risk: Risk, model: OutageModel) -> Floats:
    """Return what each sample says the risk is."""
    values = np.zeros(risk.contingencies)
    for block, (found, multiplier) in enumerate(risk.evidence or ()):
        rows = block * SAMPLES_PER_BLOCK + found.rows
        values[rows] = multiplier * model.probability(found.sets) * found.lost_mw
    return values
