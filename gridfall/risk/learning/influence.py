"""The influence graph of Hines, Dobson and Rezaei: which outages lead to which."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridfall.arrays import Floats, Ints
from gridfall.events import EventLog, Generations
from gridfall.io.json import records
from gridfall.options import FitOptions
from gridfall.options.checks import count_within
from gridfall.ranking import ranked_rows
from gridfall.risk.probability.outages import draw_sets
from gridfall.risk.statistics.interval import CONFIDENCE

_MOST_SIMULATED = 100_000_000  # cascades; their sizes take 0.8 GB
_BATCH = 200_000
_MOST_DENSE = 6000


@dataclass(frozen=True, eq=False, repr=False)
class InfluenceGraph:
    """f is Poisson with a rate per component, g picks the children, and H joins them (eq. 14)."""

    log: EventLog
    options: FitOptions
    rates: Floats  # [0]: of each component as an initiating outage; [1]: later
    g: sparse.csr_array
    h_initial: sparse.csr_array
    h_later: sparse.csr_array
    rate_initial: float
    rate_later: float | None  # None if no cascade went past its first generation
    rate_intervals: dict[str, tuple[float, float]]
    spectral_radius: float
    components: pd.DataFrame  # most critical first

    def __repr__(self) -> str:
        return f"<InfluenceGraph: {len(self.components)} components, {self.g.nnz} influences>"

    @property
    def is_stable(self) -> bool:
        """Whether its cascades die out, so that expected sizes and criticality exist."""
        return bool(self.components["criticality"].notna().all())

    @property
    def finding(self) -> str:
        if not self.is_stable:
            return (
                f"The influence graph has a spectral radius of {self.spectral_radius:.3f}. At 1 or "
                "more its cascades need not die out, so expected sizes and criticality do not "
                "exist."
            )
        top = self.components.query("criticality > 0")["name"].head(3).tolist()
        if not top or self.rate_later is None:
            return "No outage in the log leads to another."
        return (
            f"Once a cascade is under way, each outage leads to {self.rate_later:.3f} more. "
            f"Upgrading {', '.join(top)} would shrink cascades most."
        )

    def influences(self) -> pd.DataFrame:
        g, names = self.g.tocoo(), np.array(self.log.names)
        columns = {"parent": names[g.row], "child": names[g.col], "g": g.data}
        return pd.DataFrame(
            {**columns, "h_initial": self.h_initial.data, "h_later": self.h_later.data}
        )

    def simulate(self, count: int, seed: int = 0) -> Ints:
        """The sizes of cascades of the graph, each from the start of a random one of the log."""
        count_within(count, "count", 0, _MOST_SIMULATED)
        rng = np.random.default_rng([seed, 4])
        sizes = [self._simulate(min(_BATCH, count - done), rng) for done in range(0, count, _BATCH)]
        return np.concatenate([np.zeros(0, np.int64), *sizes])

    def summary(self) -> dict[str, Any]:
        return {
            "finding": self.finding,
            "cascades": self.log.cascades,
            "rate_initial": self.rate_initial,
            "rate_later": self.rate_later,
            "rate_intervals": self.rate_intervals,
            "spectral_radius": self.spectral_radius,
            "components": records(self.components),
            "notes": self.log.notes,
        }

    def _simulate(self, count: int, rng: np.random.Generator) -> Ints:
        """Section III. Cascades advance together; a failure is cascade * size + component."""
        size, g = len(self.log.names), self.g
        ends = np.cumsum(g.data)
        row_start = np.append(0, ends)[g.indptr]
        failed = newest = self._starts(count, rng)
        sizes, rates = np.bincount(failed // size, minlength=count), self.rates[0]
        while len(newest):
            parents = np.repeat(newest, rng.poisson(rates[newest % size]))
            cascade, parent = np.divmod(parents, size)
            entry = np.searchsorted(ends, row_start[parent] + rng.random(len(parent)))
            child = g.indices[entry.clip(g.indptr[parent], g.indptr[parent + 1] - 1)]
            failed = failed[np.isin(failed // size, cascade)]
            newest = np.setdiff1d(cascade * size + child, failed)  # Nothing fails twice.
            failed, rates = np.concatenate([failed, newest]), self.rates[1]
            sizes += np.bincount(newest // size, minlength=count)
        return sizes

    def _starts(self, count: int, rng: np.random.Generator) -> Ints:
        log, size = self.log, len(self.log.names)
        generations = log.generations(self.options.gap_s)
        first = generations.number[generations.of_outage] == 0
        if log.quiet.cascades:
            # Only counts are known, so draw by how often each component starts one.
            often = log.quiet.by_component + np.bincount(log.component[first], minlength=size)
            sets = draw_sets(often / often.sum(), log.quiet.size, count, rng)
            return np.asarray((size * np.arange(count)[:, None] + sets).ravel())
        starts = sparse.csr_array(
            (np.ones(first.sum()), (log.cascade[first], log.component[first]))
        )
        cascade, component = starts[rng.integers(0, starts.shape[0], count)].nonzero()
        return np.asarray(cascade.astype(np.int64) * size + component)


def influence_graph(log: EventLog, options: FitOptions = FitOptions()) -> InfluenceGraph:
    """Estimate f and g from a log (eq. 4-8), and each component's criticality (eq. 20-24)."""
    generations = log.generations(options.gap_s)
    parents, children = _how_many_children(log, generations)
    if options.pooled:
        rates = np.tile(children.sum(axis=0) / np.maximum(parents.sum(axis=0), 1), (2, 1))
    else:
        rates = children / np.maximum(parents, 1)
    g = _which_children(log, generations)
    h_initial, h_later = (_h(g, rate) for rate in rates)
    expected_size, criticality = _criticality(h_initial, h_later, options)

    table = pd.DataFrame(
        {
            "name": log.names,
            "parents": parents.sum(axis=0),
            "children": children.sum(axis=0),
            "rate_initial": rates[0],
            "rate_later": rates[1],
            "expected_size": expected_size,
            "criticality": criticality,
        }
    ).query("parents > 0")
    totals = {"initial": 0, "later": 1}
    seen = {
        name: (children[n].sum(), parents[n].sum())
        for name, n in totals.items()
        if parents[n].any()
    }
    overall = {name: float(born / count) for name, (born, count) in seen.items()}
    intervals = {name: _poisson_interval(*counts) for name, counts in seen.items()}
    ranked = ranked_rows(table, table["criticality"])
    return InfluenceGraph(
        log,
        options,
        rates,
        g,
        h_initial,
        h_later,
        overall["initial"],
        overall.get("later"),
        intervals,
        _spectral_radius(h_later),
        ranked,
    )


def _how_many_children(log: EventLog, generations: Generations) -> tuple[Ints, Floats]:
    """Each component's outages and their children: row 0 as an initiator, and row 1 later."""
    size = len(log.names)
    slot = (generations.number > 0)[generations.of_outage] * size + log.component
    effective = (generations.children / generations.size)[generations.of_outage]
    parents = np.bincount(slot, minlength=2 * size).reshape(2, size)
    parents[0, : len(log.quiet.by_component)] += log.quiet.by_component
    return parents, np.bincount(slot, effective, 2 * size).reshape(2, size).astype(float)


def _which_children(log: EventLog, generations: Generations) -> sparse.csr_array:
    """Eq. 8, summed over the children j (it is printed with i)."""
    shape = len(generations.size), len(log.names)
    # The log is in order, so its rows are those of a [generation, component] matrix as they stand.
    starts = np.append(0, np.cumsum(generations.size)).astype(np.int32)
    columns, share = log.component.astype(np.int32), (generations.children > 0) / generations.size
    parents = sparse.csr_array((share[generations.of_outage], columns, starts), shape).T.tocsr()
    second = generations.size[:1].sum()  # where the second generation starts, if any is listed
    next_starts, later = np.append(starts[1:], starts[-1]) - second, columns[second:]
    counts = parents @ sparse.csr_array((np.ones(len(later)), later, next_starts), shape)
    g = sparse.csr_array(sparse.diags_array(1 / np.maximum(counts.sum(axis=1), 1e-300)) @ counts)
    g.eliminate_zeros()
    g.sort_indices()
    return g


def _h(g: sparse.csr_array, rates: Floats) -> sparse.csr_array:
    """Eq. 14: 1 - exp(-rate_i g[j|i]), on g's own pattern."""
    values = -np.expm1(-np.repeat(rates, np.diff(g.indptr)) * g.data)
    return sparse.csr_array((values, g.indices, g.indptr), g.shape)


def _criticality(
    h0: sparse.csr_array, h1: sparse.csr_array, options: FitOptions
) -> tuple[Floats, Floats]:
    """Expected sizes, and alpha; NaN if cascades need not die out.

    With M = (I - H1)^-1, v = M 1 and x = p0 H0 M, eq. 23-24 for a reduction r of column j come to
    alpha_j = r x_j v_j / (1 + r (M_jj - 1)).
    """
    size = h1.shape[0]
    undefined = np.full(size, np.nan)
    try:
        solve = _factorised(sparse.csc_array(sparse.eye_array(size) - h1))
    except (RuntimeError, linalg.LinAlgError):
        return undefined, undefined
    v = solve(np.ones(size), False)
    if not ((v > 0.5) & (v < 1e12)).all():  # v >= 1 exactly when the spectral radius is under 1.
        return undefined, undefined
    x = solve(options.initial_probability * h0.sum(axis=0), True)
    looped, diagonal = _on_loops(h1), np.ones(size)
    for start in range(0, len(looped), 500):  # M_jj is 1 unless j can lead back to itself.
        some = looped[start : start + 500]
        diagonal[some] = solve(1.0 * (np.arange(size)[:, None] == some), False)[
            some, np.arange(len(some))
        ]
    r = options.reduction
    return 1 + h0 @ v, r * x.clip(0) * v / (1 + r * (diagonal - 1))


def _on_loops(h: sparse.csr_array) -> Ints:
    _, loop = connected_components(h > 0, connection="strong")
    return np.flatnonzero((np.bincount(loop)[loop] > 1) | (h.diagonal() > 0))


def _factorised(matrix: sparse.csc_array) -> Callable[[Any, bool], Any]:
    """solve(b, transposed), from one factorisation. A well-filled graph is quicker as dense."""
    size = matrix.shape[0]
    if size > _MOST_DENSE or matrix.nnz < 8 * size:
        factors: Any = splu(matrix)
        return lambda b, transposed: factors.solve(b, "T" if transposed else "N")
    inverse = linalg.inv(matrix.toarray())
    return lambda b, transposed: (inverse.T if transposed else inverse) @ b


def _spectral_radius(h: sparse.csr_array) -> float:
    """A large graph by power iteration on H + I, which has no rival eigenvalue of the same size."""
    looped = _on_loops(h)
    h, x, radius = h[looped][:, looped], np.ones(len(looped)), 0.0
    if len(looped) <= 300:
        return float(np.abs(np.linalg.eigvals(h.toarray())).max(initial=0))
    for _ in range(2000):
        grown = h @ x + x
        before, radius, x = radius, float(grown.sum() / x.sum() - 1), grown / grown.max()
        if abs(radius - before) < 1e-10:
            break
    return radius


def _poisson_interval(born: float, parents: int) -> tuple[float, float]:
    tail = (1 - CONFIDENCE) / 2
    low = stats.gamma.ppf(tail, born) if born > 0 else 0.0
    return float(low / parents), float(stats.gamma.ppf(1 - tail, born + 1) / parents)
