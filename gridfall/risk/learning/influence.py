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
from gridfall.io.store.identity.study import Study, study_of
from gridfall.options import FitOptions
from gridfall.options.kinds import Whole
from gridfall.ranking import ranked_rows
from gridfall.risk.probability.outages import draw_sets
from gridfall.risk.statistics.interval import EACH_SIDE

_MOST_SIMULATED = 100_000_000  # cascades; their sizes take 0.8 GB
_BATCH = 200_000  # cascades that are simulated together, to bound the memory
_MOST_DENSE = 6000  # components; a dense inverse of so many takes 0.3 GB
_DENSE_FILL = 8  # influences per component, from which sparse factors fill in and are slower
_COLUMNS_AT_ONCE = 500  # of the inverse, when its diagonal is needed
_MOST_FOR_EIGENVALUES = 300  # components; past that, power iteration is quicker


@dataclass(frozen=True, eq=False, repr=False)
class InfluenceGraph:
    """How many outages each component's outage leads to, and which.

    The matrices go by parent and child, in the order of the log's `names`.

    Attributes
    ----------
    log : EventLog
        The cascades that it is learnt from.
    options : FitOptions
        The settings of the fit.
    rates : numpy.ndarray
        Each component's mean children: in row 0 as an initiating outage, and in row 1 later.
    g : scipy.sparse.csr_array
        The probability that a child of component i is component j.
    h_initial, h_later : scipy.sparse.csr_array
        The probability that i, as an initiating or a later outage, brings on j right after it.
    rate_initial : float
        The mean children of an initiating outage.
    rate_later : float or None
        The same of a later outage; None if no cascade went past its first generation.
    rate_intervals : dict
        The 95% intervals of those two, under "initial" and "later".
    spectral_radius : float
        Of `h_later`. Under 1, cascades die out.
    components : pandas.DataFrame
        By `name`, the most critical first: its outages (`parents`), `children` and rates, the
        `expected_size` of a cascade that it starts, and its `criticality`: the fall in expected
        outages if the influences on it fall by the options' `reduction`.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
    >>> gridfall.influence_graph(log).g.shape
    (46, 46)
    """

    log: EventLog
    options: FitOptions
    rates: Floats
    g: sparse.csr_array
    h_initial: sparse.csr_array
    h_later: sparse.csr_array
    rate_initial: float
    rate_later: float | None
    rate_intervals: dict[str, tuple[float, float]]
    spectral_radius: float
    components: pd.DataFrame

    def __repr__(self) -> str:
        return f"<InfluenceGraph: {len(self.components)} components, {self.g.nnz} influences>"

    @property
    def is_stable(self) -> bool:
        """Whether its cascades die out, so that expected sizes and criticality exist."""
        return bool(self.components["criticality"].notna().all())

    @property
    def study(self) -> Study:
        """What a result folder knows it by."""
        return study_of("influence", None, self.options, events=self.log)

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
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
        """Return each `parent` and `child`, with its entry of `g`, `h_initial` and `h_later`."""
        g, names = self.g.tocoo(), np.array(self.log.names)
        table = pd.DataFrame({"parent": names[g.row], "child": names[g.col], "g": g.data})
        return table.assign(h_initial=self.h_initial.data, h_later=self.h_later.data)

    def simulate(self, count: int, seed: int = 0) -> Ints:
        """Simulate cascades on the graph, each from the start of a random one of the log.

        Parameters
        ----------
        count : int
            How many, up to 100 million.
        seed : int
            Of the random draws.

        Returns
        -------
        numpy.ndarray
            The number of outages in each.

        Examples
        --------
        >>> import gridfall
        >>> grid = gridfall.load_case("case39")
        >>> relay = gridfall.Relay(grid)
        >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
        >>> len(gridfall.influence_graph(log).simulate(100))
        100
        """
        Whole(0, _MOST_SIMULATED).read("count", count)
        rng = np.random.default_rng([seed, 4])  # Streams 0 to 3 belong to the risk searches.
        sizes = [self._simulate(min(_BATCH, count - done), rng) for done in range(0, count, _BATCH)]
        return np.concatenate([np.zeros(0, np.int64), *sizes])

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints."""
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
        """Give each outage Poisson(lambda_i) children, drawn by g (Hines et al., section III).

        The cascades advance together. An outage is coded as cascade * size + component.
        """
        size, g = len(self.log.names), self.g
        ends = np.cumsum(g.data)
        row_start = np.append(0, ends)[g.indptr]
        failed = newest = self._starts(count, rng)
        sizes = np.bincount(failed // size, minlength=count)
        rates = self.rates[0]
        while len(newest):
            parents = np.repeat(newest, rng.poisson(rates[newest % size]))
            cascade, parent = np.divmod(parents, size)
            entry = np.searchsorted(ends, row_start[parent] + rng.random(len(parent)))
            child = g.indices[entry.clip(g.indptr[parent], g.indptr[parent + 1] - 1)]
            failed = failed[np.isin(failed // size, cascade)]
            newest = np.setdiff1d(cascade * size + child, failed)  # Nothing fails twice.
            failed = np.concatenate([failed, newest])
            rates = self.rates[1]
            sizes += np.bincount(newest // size, minlength=count)
        return sizes

    def _starts(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw the initiating outages of so many cascades, coded as above."""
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
    """Learn which outages lead to which, and which components are most worth upgrading.

    Parameters
    ----------
    log : EventLog
        The cascades.
    options : FitOptions
        Of these, `gap_s`, `pooled`, `initial_probability` and `reduction` count.

    Returns
    -------
    InfluenceGraph
        The graph, also where its cascades need not die out; see its `is_stable`.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
    >>> gridfall.influence_graph(log).components["name"].tolist()[:2]
    ['38', '27']
    """
    generations = log.generations(options.gap_s)
    parents, children = _how_many_children(log, generations)
    if options.pooled:
        rates = np.tile(children.sum(axis=0) / np.maximum(parents.sum(axis=0), 1), (2, 1))
    else:
        rates = children / np.maximum(parents, 1)
    g = _which_children(log, generations)
    h_initial, h_later = _h(g, rates[0]), _h(g, rates[1])
    expected_size, criticality = _criticality(h_initial, h_later, options)

    columns = {
        "name": log.names,
        "parents": parents.sum(axis=0),
        "children": children.sum(axis=0),
        "rate_initial": rates[0],
        "rate_later": rates[1],
        "expected_size": expected_size,
        "criticality": criticality,
    }
    components = pd.DataFrame(columns).query("parents > 0")
    overall, intervals = {}, {}
    for row, name in enumerate(["initial", "later"]):
        if parents[row].any():
            overall[name] = float(children[row].sum() / parents[row].sum())
            intervals[name] = _poisson_interval(children[row].sum(), parents[row].sum())
    return InfluenceGraph(
        log=log,
        options=options,
        rates=rates,
        g=g,
        h_initial=h_initial,
        h_later=h_later,
        rate_initial=overall["initial"],
        rate_later=overall.get("later"),
        rate_intervals=intervals,
        spectral_radius=_spectral_radius(h_later),
        components=ranked_rows(components, components["criticality"]),
    )


def _how_many_children(log: EventLog, generations: Generations) -> tuple[Ints, Floats]:
    """Count each component's outages and their children: in row 0 as an initiator, in row 1 later.

    The outages of generation m share the next one equally: each has |Z_(m+1)| / |Z_m| children
    (Hines et al., eq. 4-5).
    """
    size = len(log.names)
    is_later = (generations.number > 0)[generations.of_outage]
    cell = is_later * size + log.component
    effective = (generations.children / generations.size)[generations.of_outage]
    parents = np.bincount(cell, minlength=2 * size).reshape(2, size)
    parents[0, : len(log.quiet.by_component)] += log.quiet.by_component
    return parents, np.bincount(cell, effective, 2 * size).reshape(2, size).astype(float)


def _which_children(log: EventLog, generations: Generations) -> sparse.csr_array:
    """Return g[j|i] = count[j|i] / sum over j of count[j|i].

    Each time j fails in the generation after i, the count grows by 1 / the size of i's generation.
    That is eq. 8 of Hines et al., who print the sum over i.
    """
    shape = len(generations.size), len(log.names)
    # The log is in order, so its rows are those of a [generation, component] matrix as they stand.
    starts = np.append(0, np.cumsum(generations.size)).astype(np.int32)
    columns = log.component.astype(np.int32)
    share = np.where(generations.children > 0, 1 / generations.size, 0.0)
    parents = sparse.csr_array((share[generations.of_outage], columns, starts), shape).T.tocsr()
    # Without its first row, the same matrix holds the generation that follows each.
    skipped = generations.size[:1].sum()
    next_starts = np.append(starts[1:], starts[-1]) - skipped
    following = columns[skipped:]
    counts = parents @ sparse.csr_array((np.ones(len(following)), following, next_starts), shape)
    g = sparse.csr_array(sparse.diags_array(1 / np.maximum(counts.sum(axis=1), 1e-300)) @ counts)
    g.eliminate_zeros()
    g.sort_indices()
    return g


def _h(g: sparse.csr_array, rates: Floats) -> sparse.csr_array:
    """Return h_ij = 1 - exp(-lambda_i g[j|i]) (Hines et al., eq. 14), on g's own pattern."""
    values = -np.expm1(-np.repeat(rates, np.diff(g.indptr)) * g.data)
    return sparse.csr_array((values, g.indices, g.indptr), g.shape)


def _criticality(
    h0: sparse.csr_array, h1: sparse.csr_array, options: FitOptions
) -> tuple[Floats, Floats]:
    """Return each component's expected cascade size and its criticality alpha.

    With M = (I - H1)^-1, the expected outages are a = p0 + p0 H0 M. Alpha is the fall in their sum
    when column j of H0 and H1 falls by a share r (Hines et al., eq. 20-24). That comes to

        alpha_j = r x_j v_j / (1 + r (M_jj - 1)),  with v = M 1 and x = p0 H0 M.

    Both are NaN if cascades need not die out.
    """
    size = h1.shape[0]
    undefined = np.full(size, np.nan)
    try:
        solve = _factorised(sparse.csc_array(sparse.eye_array(size) - h1))
    except (RuntimeError, linalg.LinAlgError):
        return undefined, undefined
    v = solve(np.ones(size), "N")
    if not ((v > 0.5) & (v < 1e12)).all():  # v >= 1 exactly when the spectral radius is under 1.
        return undefined, undefined
    x = solve(options.initial_probability * h0.sum(axis=0), "T")
    diagonal = np.ones(size)  # M_jj is 1 unless j can lead back to itself.
    looped = _on_loops(h1)
    for start in range(0, len(looped), _COLUMNS_AT_ONCE):
        some = looped[start : start + _COLUMNS_AT_ONCE]
        unit_vectors = (np.arange(size)[:, None] == some).astype(float)
        diagonal[some] = solve(unit_vectors, "N")[some].diagonal()
    r = options.reduction
    return 1 + h0 @ v, r * x.clip(0) * v / (1 + r * (diagonal - 1))


def _on_loops(h: sparse.csr_array) -> Ints:
    """Return the components that can lead back to themselves."""
    _, loop = connected_components(h > 0, connection="strong")
    return np.flatnonzero((np.bincount(loop)[loop] > 1) | (h.diagonal() > 0))


def _factorised(matrix: sparse.csc_array) -> Callable[..., Floats]:
    """Return solve(b, "N") for the matrix, and solve(b, "T") for its transpose."""
    size = matrix.shape[0]
    if size > _MOST_DENSE or matrix.nnz < _DENSE_FILL * size:
        return splu(matrix).solve
    inverse = linalg.inv(matrix.toarray())
    return lambda b, form: (inverse.T if form == "T" else inverse) @ b


def _spectral_radius(h: sparse.csr_array) -> float:
    """Return the largest modulus of an eigenvalue. Only components on loops add to it."""
    looped = _on_loops(h)
    h = h[looped][:, looped]
    if len(looped) <= _MOST_FOR_EIGENVALUES:
        return float(np.abs(np.linalg.eigvals(h.toarray())).max(initial=0))
    # Power iteration on H + I, which unlike H has no rival eigenvalue of the same modulus.
    x, radius = np.ones(len(looped)), 0.0
    for _ in range(2000):
        grown = h @ x + x
        before, radius = radius, float(grown.sum() / x.sum() - 1)
        if abs(radius - before) < 1e-10:
            break
        x = grown / grown.max()
    return radius


def _poisson_interval(children: float, parents: int) -> tuple[float, float]:
    """Return the exact interval of a Poisson rate, children / parents."""
    low = stats.gamma.ppf(EACH_SIDE, children) if children > 0 else 0.0
    high = stats.gamma.ppf(1 - EACH_SIDE, children + 1)
    return float(low / parents), float(high / parents)
