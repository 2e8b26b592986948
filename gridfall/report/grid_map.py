"""The grid as a picture: what to draw for each branch, in the units of an SVG's view box."""

from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from gridfall.arrays import Floats
from gridfall.grid.data import Grid
from gridfall.grid.geography import coordinates

WIDTH, MOST_HEIGHT, PADDING = 900, 620, 24


class Stroke(NamedTuple):
    x1: float
    y1: float
    x2: float
    y2: float
    colour: str
    width: float
    title: str


class Label(NamedTuple):
    x: float
    y: float
    stroke: Stroke
    text: str


class GridMap(NamedTuple):
    height: int
    strokes: list[Stroke]
    labels: list[Label]
    plants: list[tuple[float, float, float, str]]  # x, y, radius, title
    scale: list[tuple[str, str]]  # colour, caption
    invented: bool


class Canvas:
    def __init__(self, grid: Grid, width_km: float) -> None:
        self._grid, where = grid, coordinates(grid, width_km)
        self._invented = where.invented
        x = where.x * (np.cos(np.radians(where.y.mean())) if where.in_degrees else 1)
        y = -where.y
        if where.invented and np.ptp(y) > np.ptp(x):
            x, y = y, x
        zoom = min(
            (WIDTH - 2 * PADDING) / (np.ptp(x) or 1), (MOST_HEIGHT - 2 * PADDING) / (np.ptp(y) or 1)
        )
        self._x = np.round(WIDTH / 2 + zoom * (x - (x.min() + x.max()) / 2), 1).tolist()
        self._y = np.round(PADDING + zoom * (y - y.min()), 1).tolist()
        self._height = int(max(self._y)) + PADDING

    def draw(self, share: Floats, top: float, captions: list[str], marked: list[int]) -> GridMap:
        """Colour each branch by its `share` from 0 to `top`, and label the marked branches."""
        grid, branches = self._grid, self._grid.branches
        level = np.nan_to_num(share / (top or 1)).clip(0, 1)
        thin = float(np.clip(40 / np.sqrt(len(branches) or 1), 0.35, 1.4))
        strokes = {}
        for n in np.argsort(level, kind="stable").tolist():  # The heaviest end up on top.
            if branches.in_service[n]:
                start, end = branches.from_bus[n], branches.to_bus[n]
                title = f"Branch {n + 1}, {self._bus(start)} to {self._bus(end)}: {captions[n]}"
                ends = self._x[start], self._y[start], self._x[end], self._y[end]
                strokes[n + 1] = Stroke(
                    *ends, _colour(level[n]), round(thin + 3 * level[n], 1), title
                )
        output = grid.per_bus(grid.generators.output_mw)
        plants = [
            (
                self._x[bus],
                self._y[bus],
                round(thin * (1.5 + 5 * np.sqrt(output[bus] / output.max())), 1),
                f"{self._bus(bus)}: {output[bus]:,.1f} MW",
            )
            for bus in np.flatnonzero(output > 0).tolist()
        ]
        scale = [(_colour(step), f"{100 * step * top:.3g}%") for step in np.linspace(0, 1, 5)]
        labels = self._labels([(number, strokes[number]) for number in marked])
        return GridMap(self._height, list(strokes.values()), labels, plants, scale, self._invented)

    def _bus(self, position: int) -> str:
        buses = self._grid.buses
        return f"bus {buses.number[position]}" + (
            f" ({buses.name[position]})" if buses.name else ""
        )

    def _labels(self, marked: list[tuple[int, Stroke]]) -> list[Label]:
        """Each beside its branch, on the side that is furthest from the labels before it."""
        middles = [complex(s.x1 + s.x2, s.y1 + s.y2) / 2 for _, s in marked]
        labels, taken = [], list(middles)
        for (number, stroke), middle in zip(marked, middles, strict=True):
            ring = middle + 42 * np.exp(1j * np.linspace(-1, 2 * np.pi - 1, 12, endpoint=False))
            ring = ring.real.clip(24, WIDTH - 24) + 1j * ring.imag.clip(12, self._height - 12)
            place = max(ring, key=lambda spot: min(abs(spot - other) for other in taken))
            taken.append(place)
            labels.append(Label(round(place.real, 1), round(place.imag, 1), stroke, str(number)))
        return labels


def _colour(level: float) -> str:
    return to_hex(matplotlib.colormaps["YlGnBu"](0.28 + 0.72 * float(level)))
