"""Generator cost curves, in $/h against MW."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Where a model must be linear, chords stand for a polynomial. They overstate it by at most this
# share of its value, which is under a commitment's gap.
CHORD_ERROR = 1e-3
_LEAST_CHORDS = 4  # of equal length, each of which is then halved as often as need be
_MOST_HALVINGS = 5  # since no chord is close to a cost that falls to zero


class Line(NamedTuple):
    """cost = slope * MW + intercept."""

    slope: float
    intercept: float


@dataclass(frozen=True)
class PolynomialCost:
    """A polynomial in MW, highest power first."""

    coefficients: tuple[float, ...]
    startup: float = 0.0  # $
    shutdown: float = 0.0  # $

    def __call__(self, output_mw: float) -> float:
        """The cost at an output, in $/h."""
        return float(np.polyval(self.coefficients, output_mw))

    def lines(self, low_mw: float, high_mw: float) -> list[Line]:
        """Lines whose maximum follows the curve over a range: its chords, if it bends."""
        if not any(self.coefficients[:-2]):
            return [Line(self(1.0) - self(0.0), self(0.0))]
        even = np.linspace(low_mw, max(high_mw, low_mw + 1.0), _LEAST_CHORDS + 1).tolist()
        knots = [low_mw]
        for start_mw, end_mw in pairwise(even):
            knots += self._knots(start_mw, end_mw, _MOST_HALVINGS)
        return chords([(float(mw), self(mw)) for mw in knots])

    def _knots(self, low_mw: float, high_mw: float, halvings: int) -> list[float]:
        """Where the chords of a range end, if it is halved until each is close to the curve."""
        curve = np.polyval(self.coefficients, np.linspace(low_mw, high_mw, 5))
        chord = np.linspace(curve[0], curve[-1], 5)
        if halvings == 0 or np.all(chord - curve <= CHORD_ERROR * np.abs(curve)):
            return [high_mw]
        middle_mw = (low_mw + high_mw) / 2
        lower = self._knots(low_mw, middle_mw, halvings - 1)
        return lower + self._knots(middle_mw, high_mw, halvings - 1)


@dataclass(frozen=True)
class PiecewiseCost:
    """Straight segments through (MW, $/h) points, extended past both ends."""

    points: tuple[tuple[float, float], ...]
    startup: float = 0.0  # $
    shutdown: float = 0.0  # $

    def __call__(self, output_mw: float) -> float:
        """The cost at an output, in $/h."""
        segment = sum(mw < output_mw for mw, _ in self.points[1:-1])
        slope, intercept = chords(list(self.points))[segment]
        return float(slope * output_mw + intercept)

    def lines(self, low_mw: float = -np.inf, high_mw: float = np.inf) -> list[Line]:
        """Lines whose maximum is the curve, or its convex envelope if it is not convex."""
        hull: list[tuple[float, float]] = []
        for point in self.points:
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
                hull.pop()
            hull.append(point)
        return chords(hull)

    @property
    def is_convex(self) -> bool:
        """Whether the curve is its own convex envelope, up to rounding in the file."""
        lines = self.lines()
        return all(
            cost - max(slope * mw + intercept for slope, intercept in lines)
            <= 1e-5 * abs(cost) + 1e-9
            for mw, cost in self.points
        )


Cost = PolynomialCost | PiecewiseCost


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def chords(points: list[tuple[float, float]]) -> list[Line]:
    """The line through each two neighbouring points."""
    return [Line(_slope(a, b), a[1] - _slope(a, b) * a[0]) for a, b in pairwise(points)]
