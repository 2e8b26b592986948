"""Budgets, the day plan, and the sweeps of Dai et al. and of Clarfeld et al."""

import tempfile
from pathlib import Path

from common import SHARED, command, main, show

DAI = "--simulator static --probability impedance --blackout 0".split()
RTS = SHARED / "rts_gmlc"


def show_budget(*case):
    with tempfile.TemporaryDirectory() as folder:
        saved, flags = Path(folder, "plan.m"), "--model sc-dcopf --method exhaustive --budget 0.02"
        run = command("mitigate", *case, *flags.split(), "--save", saved)
        again = command("risk", saved).result["risk_mw"]
    before, after = run.result["risk_before_mw"], run.result["risk_after_mw"]
    dearer = run.result["cost_after"] / run.result["cost_before"] - 1
    note = f"{before:.5g} to {after:.5g} MW for {dearer:.2%}; the saved case has {again:.5g}"
    show("cut in risk", 100 * (1 - after / before), "%", at_least=90, note=note)
    rule = [p for p in run.result["baseline"] if p["risk_mw"] and p["extra_cost"] <= 0.02]
    best = min((p["risk_mw"] for p in rule), default=before)
    show("  the one-shot rule's best within the budget", 100 * (1 - best / before), "%")
    show("  time", run.wall_s, "s", at_most=300, note=f"{run.peak_gb:.2f} GB")


def budget_polish():
    show_budget(SHARED / "polish2383.m")


def budget_case2383wp():
    show_budget("case2383wp", "--raise-ratings")


def day_plan():
    profile = RTS / "DAY_AHEAD_regional_Load.csv"
    for flags in ("--day 2020-07-15", "--day 2020-07-15 --budget 0.02"):
        run = command("plan", RTS / "RTS_GMLC.m", "--profile", profile, *flags.split())
        secure = sum(hour["secure"] for hour in run.result["hours"])
        note = f"{run.peak_gb:.2f} GB; {secure} hours secure. {run.result['finding']}"
        show(flags, run.wall_s, "s", at_most=300, note=note)


def print_sweep(*arguments):
    run = command("sweep", *arguments)
    names = "model margin demand rho length_km status cost risk_mw interval_mw cascading_mw"
    for point in run.result["points"]:
        values = (
            point[name] for name in [*names.split(), "tail_exponent", "tail_error", "tail_gap"]
        )
        print(*(f"{v:.4g}" if isinstance(v, float) else v for v in values), flush=True)
    print(*run.result["curves"], sep="\n")
    show("time", run.wall_s, "s")


def dai_activsg200():
    axes = "--demand 0.4:1.6:0.1 --margin 0.1:0.4:0.1 --model proportional,sc-acopf"
    print_sweep("ACTIVSg200", *axes.split(), *DAI)


def dai_activsg2000():
    for levels in ("--demand 0.6,1.1 --margin 0.1,0.3", "--demand 0.8,1 --margin 0.2"):
        flags = f"{levels} --model proportional,sc-acopf --lambda 0.2 --samples 20000"
        print_sweep("ACTIVSg2000", *flags.split(), *DAI)


def clarfeld_polish():
    axes = "--demand 0.8:1.15:0.05 --model sc-dcopf --rho 0,0.05,0.15 --length 100,300"
    places = SHARED / "coords" / "polish2383_bus_xy.csv"
    print_sweep(SHARED / "polish2383.m", *axes.split(), "--coords", places)


if __name__ == "__main__":
    main(
        budget_polish, budget_case2383wp, day_plan, dai_activsg200, dai_activsg2000, clarfeld_polish
    )
