"""Where buses are, or a layout invented for them, and how far apart branches are."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridfall.arrays import Complexes, Floats, Ints
from gridfall.grid.data import Coordinates, Grid
from gridfall.grid.topology import adjacency

_EARTH_RADIUS_KM = 6371.0088  # the mean

_LAYOUT_DISTANCES = 400_000  # bus-to-landmark distances that a layout fits: it bounds the time
_FEWEST_LANDMARKS = 30  # however large the grid
_LAYOUT_ROUNDS = 60  # of stress descent: enough for a picture


def coordinates(grid: Grid, width_km: float, seed: int = 0) -> Coordinates:
    """The grid's own coordinates, or else an invented layout whose longer side is `width_km`."""
    if grid.coordinates is not None:
        return grid.coordinates
    places = layout(adjacency(grid), np.random.default_rng(seed))
    places -= places.min(axis=0)
    places *= width_km / (places.max() or 1)
    return Coordinates(places[:, 0], places[:, 1], invented=True)


def flattened(where: Coordinates) -> Floats:
    """One point per bus for a picture, with equal distances east and north."""
    squeeze = np.cos(np.radians(where.y.mean())) if where.in_degrees else 1
    return np.column_stack([where.x * squeeze, where.y])


def points_km(where: Coordinates) -> Floats:
    """One point per bus. Latitudes and longitudes become points in space, a chord apart."""
    if not where.in_degrees:
        return np.column_stack([where.x, where.y])
    longitude, latitude = np.radians(where.x), np.radians(where.y)
    across = np.cos(latitude)
    axes = across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)
    return np.asarray(_EARTH_RADIUS_KM * np.column_stack(axes))


def branch_distance_km(grid: Grid, points: Floats, first: Ints, second: Ints) -> Floats:
    """The distance between pairs of branches U and V, given by position.

    It is (d(u1, V) + d(u2, V) + d(v1, U) + d(v2, U)) / 4: the mean distance from each end of
    either branch to the other branch (Clarfeld et al., eq. 12).
    """
    start, end = grid.branches.from_bus, grid.branches.to_bus
    u = points[start[first]], points[end[first]]
    v = points[start[second]], points[end[second]]
    distances = [_to_segment(point, *v) for point in u] + [_to_segment(point, *u) for point in v]
    return np.asarray(np.mean(distances, axis=0))


def _to_segment(point: Floats, start: Floats, end: Floats) -> Floats:
    """The least |point - (start + t (end - start))| for t in [0, 1] (Clarfeld et al., eq. 13)."""
    along = end - start
    squared = (along**2).sum(axis=1)  # Zero for a branch within one substation.
    t = ((point - start) * along).sum(axis=1) / np.where(squared > 0, squared, 1)
    return np.asarray(np.linalg.norm(point - start - t.clip(0, 1)[:, None] * along, axis=1))


def layout(graph: sparse.csr_array, rng: np.random.Generator) -> Floats:
    """Points in the plane whose distances follow the graph's hops to some landmark nodes."""
    size = graph.shape[0]
    landmarks = rng.permutation(size)[: max(_FEWEST_LANDMARKS, _LAYOUT_DISTANCES // size)]
    hops = csgraph.shortest_path(graph, unweighted=True, indices=landmarks).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2  # Islands lie just apart.
    place = _classical_scaling(hops)  # Each point is x + jy.
    place += 0.1 * (rng.normal(size=size) + 1j * rng.normal(size=size))  # Parts equal points.

    # Stress descent: each point moves toward the weighted mean of where the others want it.
    near, far = graph.nonzero()
    weight = np.where(hops > 0, size / len(landmarks) / np.maximum(hops, 1) ** 2, 0)
    weight = np.minimum(weight, 1 / np.maximum(hops, 1))
    total = weight.sum(axis=1) + np.bincount(near, minlength=size)
    for _ in range(_LAYOUT_ROUNDS):
        pull = (weight * _at_distance(place[:, None], place[landmarks], hops)).sum(axis=1)
        np.add.at(pull, near, _at_distance(place[near], place[far], 1.0))
        place = np.where(total > 0, 0.2 * place + 0.8 * pull / np.maximum(total, 1e-12), place)
    return np.column_stack([place.real, place.imag])


def _classical_scaling(hops: Floats) -> Complexes:
    """A first layout: the two main axes of the doubly centred squares of [node, landmark] hops."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :2]
    if len(axes) == 1:  # A graph of one node has one axis.
        axes = np.ones((1, 2))
    x, y = (centred @ axes).T
    place = x + 1j * y
    return np.asarray(place * (hops.std() / (place.std() or 1)))


def _at_distance(place: Complexes, other: Complexes, distance: Floats | float) -> Complexes:
    """The point at a distance from `other`, in the direction of `place`."""
    away = place - other
    return np.asarray(other + away * (distance / np.maximum(np.abs(away), 1e-9)))
