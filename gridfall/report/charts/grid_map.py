"""The grid as a picture: what to draw for each branch, in the units of an SVG's view box."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridfall.arrays import Flags, Floats, Ints
from gridfall.grid.data import Grid
from gridfall.grid.geography import coordinates, flattened
from gridfall.grid.rows import row_of
from gridfall.report.charts.style import BLUE, GREY, ORANGE

# Of the view box, in which a unit is about a pixel on the page.
WIDTH, MOST_HEIGHT, PADDING = 900, 620, 24
_MOST_VECTOR_LINES = 5000  # Past that, a figure's SVG holds its branches as a bitmap.
_LABEL_DISTANCE = 42  # from the middle of its branch
_SHADES = [to_hex(matplotlib.colormaps["YlGnBu"](x)) for x in np.linspace(0.28, 1, 41)]
# How a branch looks at one step of a cascade: its caption, colour and added width.
STATES = (
    ("under 50%", "#a9cfe5", 0.0),
    ("to 80%", "#56B4E9", 0.4),
    ("to 100%", BLUE, 1.0),
    ("overloaded", ORANGE, 2.6),
    ("just opened", "#000000", 3.0),
    ("open", GREY, 0.8),
)
STATE_LOADINGS = 0.5, 0.8, 1 + 1e-6  # that part the first four; a flow at its limit is no overload
JUST_OPENED, OPEN = 4, 5
_STATE_LEGEND = "Flow over the emergency rating"


class Stroke(NamedTuple):
    """A branch."""

    x1: float
    y1: float
    x2: float
    y2: float
    colour: str
    width: float
    title: str
    steps: str = ""  # a digit of STATES for each step


class Dot(NamedTuple):
    """A plant, or a bus that has lost load."""

    x: float
    y: float
    radius: float
    title: str
    steps: str = ""  # for each step, 1 if it shows


class Label(NamedTuple):
    """A branch's number, with a pointer to it."""

    x: float
    y: float
    stroke: Stroke
    text: str


class GridMap(NamedTuple):
    """A map, which the page shows as an SVG that zooms, and the folder holds as a figure."""

    legend: str
    height: int
    strokes: list[Stroke]
    labels: list[Label]
    dots: list[Dot]
    scale: list[tuple[str, str]]  # colour, caption
    invented: bool  # whether the layout is, since the grid has no coordinates
    steps: Sequence[str] = ()  # their captions
    looks: Sequence[tuple[str, float]] = ()  # the colour and width of each of STATES
    width: int = WIDTH

    def draw(self, figure: Figure) -> None:
        """The same picture as a figure; of a cascade, its last step."""
        figure.set_figheight(9 * self.height / self.width + 0.5)
        axes = figure.subplots()
        colours = [stroke.colour for stroke in self.strokes]
        widths = [0.7 * stroke.width for stroke in self.strokes]
        ends = np.reshape([stroke[:4] for stroke in self.strokes], (-1, 2, 2))
        lines = LineCollection(list(ends), colors=colours, linewidths=widths)
        lines.set_rasterized(len(ends) > _MOST_VECTOR_LINES)
        axes.add_collection(lines)
        shown = [dot[:3] for dot in self.dots if not dot.steps.endswith("0")]
        x, y, radius = np.reshape(shown, (-1, 3)).T
        fill = "#CC79A7" if self.steps else "white"
        axes.scatter(x, y, 2 * radius**2, fill, edgecolors="#39434e", linewidths=0.5, zorder=3)
        for x, y, stroke, text in self.labels:
            middle = (stroke.x1 + stroke.x2) / 2, (stroke.y1 + stroke.y2) / 2
            pointer = {"arrowstyle": "-", "color": "#39434e", "linewidth": 0.6}
            axes.annotate(text, middle, (x, y), color=ORANGE, weight="bold", arrowprops=pointer)
        axes.set(xlim=(0, self.width), ylim=(self.height, 0), aspect="equal")
        axes.set_axis_off()
        keys = [Line2D([], [], color=c, linewidth=3, label=caption) for c, caption in self.scale]
        figure.legend(handles=keys, title=self.legend, loc="outside lower center", ncols=len(keys))


class Canvas:
    """The places of a grid's buses in the view box, on which maps are drawn."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        where = coordinates(grid, 1.0)
        self._invented = where.invented
        x, y = (flattened(where) * [1, -1]).T
        if where.invented and np.ptp(y) > np.ptp(x):
            x, y = y, x
        width, height = np.ptp(x) or 1, np.ptp(y) or 1
        zoom = min((WIDTH - 2 * PADDING) / width, (MOST_HEIGHT - 2 * PADDING) / height)
        self._x = np.round(WIDTH / 2 + zoom * (x - (x.min() + x.max()) / 2), 2).tolist()
        self._y = np.round(PADDING + zoom * (y - y.min()), 2).tolist()
        self._height = max(int(max(self._y)) + PADDING, 150)
        # The width of an idle branch, which is less the more there are.
        self._thin = float(np.clip(40 / np.sqrt(len(grid.branches) or 1), 0.4, 1.4))

    def shaded(
        self, legend: str, share: Floats, top: float, captions: list[str], marked: Sequence[int]
    ) -> GridMap:
        """Colour each branch by its `share` from 0 to `top`, and label the marked branches."""
        grid, thin = self._grid, self._thin
        level = np.nan_to_num(share / (top or 1)).clip(0, 1)
        strokes = {
            row_of(n): self._stroke(n, _shade(level[n]), thin + 3 * level[n], captions[n])
            for n in self._in_service_by(level)
        }
        plants = self._dots(grid.per_bus(grid.generators.output_mw), "MW")
        scale = [(_shade(step), f"{100 * step * top:.3g}%") for step in np.linspace(0, 1, 5)]
        lines, labels = list(strokes.values()), self._labels(strokes, marked)
        return GridMap(legend, self._height, lines, labels, plants, scale, self._invented)

    def stepped(
        self, steps: list[str], states: Ints, captions: list[str], lost: Floats, marked: list[int]
    ) -> GridMap:
        """Return a cascade's map, from STATES by step and branch, and MW lost by step and bus."""
        looks = [(colour, round(self._thin + more, 1)) for _, colour, more in STATES]
        strokes = {}
        for n in self._in_service_by(states.max(axis=0)):
            colour, width = looks[states[-1, n]]
            strokes[row_of(n)] = self._stroke(n, colour, width, captions[n], _digits(states[:, n]))
        dots = self._dots(lost.max(axis=0), "MW lost", shown=lost > 0)
        scale = [(colour, caption) for caption, colour, _ in STATES]
        lines, labels = list(strokes.values()), self._labels(strokes, marked)
        picture = GridMap(_STATE_LEGEND, self._height, lines, labels, dots, scale, self._invented)
        return picture._replace(steps=steps, looks=looks)

    def _in_service_by(self, weight: np.ndarray) -> list[int]:
        """The heaviest come last, to end up on top."""
        order = np.argsort(weight, kind="stable")
        return list(order[self._grid.branches.in_service[order]].tolist())

    def _stroke(self, n: int, colour: str, width: float, caption: str, steps: str = "") -> Stroke:
        start, end = self._grid.branches.from_bus[n], self._grid.branches.to_bus[n]
        title = f"Branch {row_of(n)}, {self._bus(start)} to {self._bus(end)}: {caption}"
        ends = self._x[start], self._y[start], self._x[end], self._y[end]
        return Stroke(*ends, colour, round(width, 1), title, steps)

    def _dots(self, mw: Floats, caption: str, shown: Flags | None = None) -> list[Dot]:
        """A dot for each bus with any MW, by their size. `shown` goes by step and bus."""
        dots, most = [], mw.max()
        for bus in np.flatnonzero(mw > 0).tolist():
            radius = round(self._thin * (1.5 + 5 * (mw[bus] / most) ** 0.5), 1)
            title = f"At {self._bus(bus)}: {mw[bus]:,.1f} {caption}"
            steps = "" if shown is None else _digits(shown[:, bus])
            dots.append(Dot(self._x[bus], self._y[bus], radius, title, steps))
        return dots

    def _bus(self, position: int) -> str:
        buses = self._grid.buses
        name = f" ({buses.name[position]})" if buses.name else ""
        return f"bus {buses.number[position]}{name}"

    def _labels(self, strokes: dict[int, Stroke], marked: Sequence[int]) -> list[Label]:
        """Each beside its branch, on the side that is furthest from the labels before it."""
        middles = [complex(s.x1 + s.x2, s.y1 + s.y2) / 2 for s in (strokes[row] for row in marked)]
        labels, taken = [], list(middles)
        angles = np.linspace(-1, 2 * np.pi - 1, 12, endpoint=False)
        for row, middle in zip(marked, middles, strict=True):
            ring = middle + _LABEL_DISTANCE * np.exp(1j * angles)
            ring = ring.real.clip(24, WIDTH - 24) + 1j * ring.imag.clip(12, self._height - 12)
            place = max(ring, key=lambda spot: min(abs(spot - other) for other in taken))
            taken.append(place)
            labels.append(Label(round(place.real, 1), round(place.imag, 1), strokes[row], str(row)))
        return labels


def _shade(level: float) -> str:
    return _SHADES[round(level * (len(_SHADES) - 1))]


def _digits(values: np.ndarray) -> str:
    """Numbers from 0 to 9 as one text, which the page's script reads step by step."""
    return bytes((values + ord("0")).astype(np.uint8)).decode()
