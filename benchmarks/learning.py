"""Learning from cascades: its speed, and its results beside the papers'."""

import tempfile
from pathlib import Path

from common import command, main, show  # isort: skip

import numpy as np
import pandas as pd

import gridfall as gf

from unit import polish  # isort: skip

# Dobson et al.: the settings, and theta and lambda at each load level.
DOBSON = {
    "case118": (
        ("--p0", 1e-4, "--p1", 1),
        {0.9: (1.10, 0.19), 1.0: (1.66, 0.41), 1.3: (12.2, 0.44)},
    ),
    "case300": ((), {0.9: (0.52, 0.15), 1.0: (0.81, 0.26), 1.05: (1.30, 0.47), 1.25: (4.56, 0.65)}),
}


def opa():
    command("cascade", "case9", "--simulator", "opa", "--random", 5)  # So that kernels are cached.
    run = command("cascade", "case300", "--simulator", "opa", "--random", 5000)
    show("5,000 cascades on case300, slow loop included", run.wall_s, "s", at_most=60)


def opa_sizes():
    with tempfile.TemporaryDirectory() as folder:
        rated, log = Path(folder, "rated.m"), Path(folder, "log.csv")
        for case, (settings, levels) in DOBSON.items():
            flags = "--simulator", "opa", *settings
            command("cascade", case, *flags, "--random", 1, "--save", rated)
            for demand, paper in levels.items():
                count = 300 if (case, demand) == ("case300", 1.25) else 2000  # Those are long.
                draw = "--demand", demand, "--random", count, "--events", log
                command("cascade", rated, *flags, *draw)
                fit = gf.branching_process(gf.read_events(log))
                gap = np.abs(np.cumsum(fit.sizes["observed"] - fit.sizes["predicted"])).max()
                print(
                    f"{case} {demand}: theta {fit.theta:.2f} {np.round(fit.theta_interval, 2)}, "
                    f"lambda {fit.propagation:.2f} {np.round(fit.propagation_interval, 2)}, "
                    f"paper {paper}, largest gap of the CDFs {gap:.3f}, p {fit.p_value:.2g}",
                    flush=True,
                )


def polish_influence():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        search = command("risk", *polish(), "--method", "exhaustive", "--events", path)
        ranking = command("influence", path)
        show("case to ranked alpha", search.wall_s + ranking.wall_s, "s", at_most=30)
        log = gf.read_events(path)
    graph, count = gf.influence_graph(log), 4_000_000
    sizes, counts = graph.simulate(count), log.size_counts()
    print(graph.finding, f"Spectral radius {graph.spectral_radius:.3f}")
    for size in (3, 5, 10, 20, 50, 100):
        simulated, on_graph = counts[size:].sum(), (sizes >= size).sum()
        print(f"{size} or more: {simulated} of {log.cascades}; {on_graph} of {count} on the graph")


def upgrades():
    result = command("upgrade", *polish()).result
    print(result["long_cascades"], "long cascades", *result["plans"], sep="\n")


def bowl():
    with tempfile.TemporaryDirectory() as folder:
        rated, log = Path(folder, "rated.m"), Path(folder, "log.csv")
        command("cascade", "case118", "--simulator", "opa", "--random", 1, "--save", rated)
        stress = "--gamma 1 --p1 1 --one-trip --trip-margin 0.01 --unsheddable 0.2 --loading"
        for loading in (0.38, 0.43):
            draw = "--random", 600, "-k", 2, "--events", log
            command("cascade", rated, "--simulator", "opa", *stress.split(), loading, *draw)
            chain = gf.markov_chain(gf.read_events(log))
            stopped = 600 * chain.sizes["observed"].to_numpy()
            reached, starts = (
                np.cumsum(stopped[::-1])[::-1],
                np.array([2, 3, 6, 11, 21, 41, 61, 81]),
            )
            ends, steps = (np.add.reduceat(x, starts - 1).round() for x in (stopped, reached))
            print(loading, chain.bowl, chain.finding)
            print(pd.DataFrame({"from": starts, "stops": ends, "steps": steps}), flush=True)


def ten_million_events(count=10_000_000, branches=3000):
    rng = np.random.default_rng(0)
    cascade = np.cumsum(rng.random(count) < 0.15)
    stage = np.arange(count) - np.searchsorted(cascade, cascade)
    branch = (rng.integers(0, branches, count)[cascade] + rng.integers(0, 60, count)) % branches + 1
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        table = pd.DataFrame({"cascade": cascade + 1, "stage": stage // 2, "branch": branch})
        table.to_csv(path, index=False)
        for name in ("influence", "branching", "markov"):
            run = command(name, path)
            show(name, run.wall_s, "s", at_most=60)
            show("  memory", run.peak_gb, "GB", at_most=2)


if __name__ == "__main__":
    main(opa, opa_sizes, polish_influence, upgrades, bowl, ten_million_events)
