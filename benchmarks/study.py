"""The main job, as a user runs it."""

import tempfile

from common import command, main, show


def show_study(what, run, seconds=None):
    cut = 1 - run.result["risk_after_mw"] / run.result["risk_before_mw"]
    dearer = run.result["cost_after"] / run.result["cost_before"] - 1
    risk = run.result["before"]["risk"]
    note = (
        f"secure {run.result['secure']}, risk {risk['risk_mw']:.4g} MW of which "
        f"{risk['cascading_mw'] / risk['risk_mw']:.1%} cascading, cut {cut:.1%} for {dearer:.2%}"
    )
    show(what, run.wall_s, "s", at_most=seconds, note=note)
    show("  memory", run.peak_gb, "GB", at_most=1.5)


def default():
    with tempfile.TemporaryDirectory() as cache:
        show_study("first run", command("study", NUMBA_CACHE_DIR=cache), 120)
        show_study("kernels cached", command("study", NUMBA_CACHE_DIR=cache), 60)


def others():
    for flags in ("--demand 0.6", "--demand 1", "--demand 1 --rating-scale 0.5 --raise-ratings"):
        show_study(flags, command("study", *flags.split()))


if __name__ == "__main__":
    main(default, others)
