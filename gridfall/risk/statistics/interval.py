"""A confidence interval for the mean of rare, heavy-tailed losses.

The normal interval covers far too seldom here, and is [0, 0] when no sample lost anything. This one
asks what the mean could be had one more sample come out at the worst, or the best, possible value
(Gaffke's bound, with its distribution matched by a beta). For all-or-nothing losses it is exactly
the Clopper-Pearson interval; for many samples it tends to the normal one.
"""

from dataclasses import dataclass

from scipy.special import betaincinv

from gridfall.arrays import Floats

CONFIDENCE = 0.95  # of every interval that Gridfall states
EACH_SIDE = (1 - CONFIDENCE) / 2  # the chance that the truth lies beyond one end


@dataclass
class Moments:
    """The sums of a sample's values and of their squares. Values not added count as zero."""

    total: float = 0.0
    squares: float = 0.0

    def add(self, values: Floats) -> None:
        """Add values to the sample."""
        self.total += float(values.sum())
        self.squares += float((values**2).sum())

    def interval(self, count: int, largest: float) -> tuple[float, float]:
        """Return the interval of the mean of `count` values, each from 0 to `largest`."""
        if largest <= 0:
            return 0.0, 0.0
        total, squares = self.total / largest, self.squares / largest**2
        low = _quantile(total, squares, count + 1, EACH_SIDE)
        high = _quantile(total + 1, squares + 1, count + 1, 1 - EACH_SIDE)
        return largest * min(low, total / count), largest * max(high, total / count)


def _quantile(total: float, squares: float, count: int, level: float) -> float:
    """Return a quantile of the mean of values in [0, 1] under uniformly random weights."""
    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    if variance <= 0 or not 0 < mean < 1:
        return mean
    size = mean * (1 - mean) / variance - 1
    return float(betaincinv(mean * size, (1 - mean) * size, level))
