"""The day plan, and the sweeps of Dai et al. and of Clarfeld et al."""

from common import SHARED, command, main, show

DAI = "--simulator static --probability impedance --blackout 0".split()
RTS = SHARED / "rts_gmlc"


def day_plan():
    profile = RTS / "DAY_AHEAD_regional_Load.csv"
    for flags in ("--day 2020-07-15", "--day 2020-07-15 --budget 0.02"):
        run = command("plan", RTS / "RTS_GMLC.m", "--profile", profile, *flags.split())
        secure = sum(hour["secure"] for hour in run.result["hours"])
        note = f"{run.peak_gb:.2f} GB; {secure} hours secure. {run.result['finding']}"
        show(flags, run.wall_s, "s", at_most=300, note=note)


def day_with_switching():
    flags = "--day 2020-07-15 --corrective-switching --candidates 1".split()
    profile = RTS / "DAY_AHEAD_regional_Load.csv"
    run = command("plan", RTS / "RTS_GMLC.m", "--profile", profile, *flags)
    for hour in run.result["hours"]:
        dispatch = hour.get("before", {}).get("dispatch", hour)
        given_up = {each["outage"]: each["reason"] for each in dispatch["unsecurable"]}
        print(hour["hour"], dispatch["status"], len(dispatch["switching"]), "moves", given_up)
    show("time", run.wall_s, "s")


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
    main(day_plan, day_with_switching, dai_activsg200, dai_activsg2000, clarfeld_polish)
