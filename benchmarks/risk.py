"""Risk searches. B is one scipy spsolve on the grid's DC matrix, timed in the same run."""

import time

from common import command, main, show, timed  # isort: skip
from unit import b_s, load_polish, polish  # isort: skip

import numpy as np

import gridfall as gf
from gridfall.risk.search.chemistry import TRIALS_PER_BLOCK, Chemistry, choose_scheme


def baseline_s():
    seconds = b_s()
    show("B", 1e3 * seconds, "ms")
    return seconds


def pairs():
    b = baseline_s()
    command("risk", "case9")  # So that the kernels are cached.
    run = command("risk", *polish(), "--method", "exhaustive")
    note = "{:.1f} s, {with_trips} with trips, {blackouts} blackouts".format(
        run.wall_s, **run.result
    )
    show("all pairs", run.wall_s / b, "B", at_most=6000, note=note)
    show("  memory", run.peak_gb, "GB", at_most=1)


def kernel():
    grid = load_polish()
    b, relay = baseline_s(), gf.Relay(grid)
    branches, threshold = np.arange(1, len(grid.branches) + 1), 0.05 * grid.load_mw
    task = Chemistry(relay, branches, choose_scheme(relay, branches, threshold, 0), threshold, 0)
    start = time.process_time()
    sets = np.concatenate([task(block).sets for block in range(10)])
    trial = (time.process_time() - start) / (10 * TRIALS_PER_BLOCK)
    note = f"{1e3 * trial:.2f} ms, sizes {task.scheme}, {sets.any(axis=1).mean():.0%} find a set"
    show("Random Chemistry trial", trial / b, "B", at_most=5, note=note)
    triples = sets[np.count_nonzero(sets, axis=1) == 3, :3]
    losses, seconds = timed(lambda: relay.run_batch(triples), repeats=3)
    step = seconds / (losses.trip_count.sum() + len(triples))
    show("steps per B", b / step, at_least=50, note=f"{1e6 * step:.1f} us a step")


def chemistry():
    run = command("risk", *polish(), "--method", "chemistry", "--trials", 20_000)
    show("20,000 trials and all pairs", run.wall_s, "s", note=str(run.result["by_order"]["3"]))


def ten_thousand_buses():
    case = "ACTIVSg10k", "--raise-ratings"
    run = command("risk", *case, "--method", "exhaustive")
    counts = {
        key: run.result[key] for key in ("contingencies", "with_trips", "blackouts", "risk_mw")
    }
    show("all pairs", run.wall_s, "s", at_most=900, note=str(counts))
    show("  memory", run.peak_gb, "GB", at_most=4)


def ten_thousand_buses_chemistry():
    for share in (0.05, 0.005):
        flags = "--raise-ratings", "--method", "chemistry", "--trials", 2000, "--blackout", share
        run = command("risk", "ACTIVSg10k", *flags)
        note = f"{run.result['scheme']} {run.result['by_order']}"
        show(f"2,000 trials, blackouts of {share:.1%}", run.wall_s, "s", note=note)


def size_estimates():
    """Against all triples of a small grid."""
    grid = gf.load_case("ACTIVSg200", gf.GridOptions(rating_scale=0.5, raise_ratings=True))
    truth = gf.assess_risk(grid, gf.RiskOptions(method="exhaustive", k=3, blackout=0.1))
    print("true:", {k: order.found for k, order in truth.by_order.items()})
    for trials in (1000, 10_000):
        options = gf.RiskOptions(method="chemistry", trials=trials, blackout=0.1)
        print(trials, gf.assess_risk(grid, options).by_order[3], flush=True)


if __name__ == "__main__":
    main(pairs, kernel, chemistry, ten_thousand_buses, ten_thousand_buses_chemistry, size_estimates)
