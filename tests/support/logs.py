import numpy as np

from gridfall import EventLog


def staged(cascades, components=None):
    """A log from cascades given as lists of generations of component numbers from 1."""
    rows = [
        (n, stage, component - 1)
        for n, cascade in enumerate(cascades)
        for stage, generation in enumerate(cascade)
        for component in generation
    ]
    cascade, stage, component = np.array(rows).T
    names = tuple(map(str, range(1, (components or component.max() + 1) + 1)))
    return EventLog(
        cascade, stage.astype(float), component, stage == 0, names, "stages", components
    )


def of_generation_sizes(sizes):
    """A log from a [cascade, generation] array of counts. All its outages are of one component."""
    cascade, stage = (np.repeat(index.ravel(), sizes.ravel()) for index in np.indices(sizes.shape))
    return EventLog(cascade, stage.astype(float), 0 * stage, stage == 0, ("1",), "stages")


def saturating_process(theta, rate, saturation, count, rng):
    start = rng.poisson(theta, 20 * count)
    sizes = [np.minimum(start[start > 0][:count], saturation)]
    total = sizes[0].copy()
    while sizes[-1].any():
        sizes.append(np.minimum(rng.poisson(rate * sizes[-1]), saturation - total))
        total += sizes[-1]
    return np.column_stack(sizes)


def supercritical(monkeypatch):
    """A ring, with H inflated: as estimated from a log, its spectral radius stays under 1."""
    monkeypatch.setattr("gridfall.risk.learning.influence._h", lambda g, rates: 1.2 * g)
    return staged([[[1], [2], [3], [1]]])
