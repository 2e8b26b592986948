import numpy as np
import pytest

from gridfall import load_case
from gridfall.grid.data import Coordinates
from gridfall.grid.geography import branch_distance_km, coordinates, points_km

from support.grids import tiny


def test_branch_distance_by_hand():
    ends = [(1, 2), (3, 4), (2, 1), (4, 5)]
    grid = tiny(dict.fromkeys(range(1, 6), 0), [(1, 0, 0, 1, 1)], [(*e, 0.1, 0) for e in ends])
    points = np.array([[0, 0], [10, 0], [5, 3], [14, 3], [14, 3]], dtype=float)
    distance = branch_distance_km(grid, points, np.array([0, 0, 0]), np.array([1, 2, 3]))
    overlapping = (np.hypot(5, 3) + 3 + 3 + 5) / 4
    to_a_point = (np.hypot(14, 3) + 5 + 5 + 5) / 4
    assert distance == pytest.approx([overlapping, 0, to_a_point])


def test_degrees_become_kilometres_across_the_date_line_too():
    points = points_km(Coordinates(np.array([179.5, -179.5]), np.array([60.0, 60.0]), True))
    assert np.linalg.norm(points[0] - points[1]) == pytest.approx(111.195 / 2, rel=1e-4)


def test_an_invented_layout_is_seeded_scaled_and_keeps_neighbours_near():
    grid = load_case("case118")
    where = coordinates(grid, 400)
    assert where.invented
    assert np.array_equal(where.x, coordinates(grid, 400).x)
    assert max(np.ptp(where.x), np.ptp(where.y)) == pytest.approx(400)
    place = where.x + 1j * where.y
    lengths = np.abs(place[grid.branches.from_bus] - place[grid.branches.to_bus])
    assert lengths.mean() < 0.25 * np.abs(place[:, None] - place).mean()
