"""Charts of a dispatch, its risk and their mitigation."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridfall.report.charts.style import BLUE, GREEN, GREY, ORANGE
from gridfall.risk.result import Risk


def frontier(figure: Figure, points: pd.DataFrame, baseline: pd.DataFrame, budget: float) -> None:
    """Cost against risk with the paper's rule beside it, and that rule's own figure."""
    measure, label = ("cvar_mw", "CVaR (MW)") if "cvar_mw" in points else ("risk_mw", "Risk (MW)")
    met = baseline.dropna(subset=measure) if len(baseline) else baseline
    by_cost, *by_shift = figure.subplots(1, 1 + bool(len(met)), sharey=True, squeeze=False)[0]
    extra, colour = 100 * points["extra_cost"], ORANGE
    by_cost.plot(extra, points[measure], "o-", drawstyle="steps-post", color=colour, markersize=4)
    by_cost.lines[0].set(label="The frontier", zorder=3, clip_on=False)
    if measure == "risk_mw":
        low, high = points["low_mw"], points["high_mw"]
        by_cost.fill_between(extra, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
    curves = met.groupby("lines") if len(met) else ()
    for (count, curve), colour, mark in zip(curves, [BLUE, GREEN, "k", GREY], "s^Dv", strict=False):
        style = {"color": colour, "marker": mark, "markersize": 4, "linewidth": 1}
        name = f"One-shot rule, {count} line{'s' * (count != 1)}"
        by_cost.plot(100 * curve["extra_cost"], curve[measure], ":", label=name, **style)
        by_shift[0].plot(
            [0, *100 * curve["shift"]], [points[measure].iloc[0], *curve[measure]], ":", **style
        )
        by_shift[0].set(xlabel="The one-shot rule's shift (% of demand)")
    by_cost.axvline(100 * budget, color=GREY, linestyle="--", label="Budget")
    by_cost.set(xlabel="Extra cost (%)", ylabel=label, ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=5, fontsize=8)


def rsi(figure: Figure, ranking: pd.DataFrame, limited: set[int]) -> None:
    axes, scored = figure.subplots(), ranking.dropna(subset="rsi_mw")
    shown = scored if len(scored) <= 30 else pd.concat([scored.head(25), scored.tail(5)])
    colours = [ORANGE if branch in limited else GREY for branch in shown["branch"]]
    axes.bar([str(branch) for branch in shown["branch"]], shown["rsi_mw"], color=colours)
    axes.axhline(0, color="black", linewidth=0.8)
    cut = "" if len(shown) == len(scored) else f": the best 25 and the worst 5 of {len(scored)}"
    axes.set(xlabel=f"Branch{cut}", ylabel="Fall in risk (MW)")
    axes.tick_params(axis="x", labelsize=8, labelrotation=90 * int(shown["branch"].max() > 999))
    axes.grid(axis="x", visible=False)


def exceedance(figure: Figure, before: Risk, after: Risk | None) -> None:
    axes = figure.subplots()
    curves = [("Before", before, BLUE, "-"), ("After", after, ORANGE, "--")]
    for label, risk, colour, line in curves:
        if risk is not None and risk.risk_mw:
            curve = risk.exceedance.query("loss_mw > 0")
            last_flat = curve["loss_mw"][
                curve["probability"] >= 0.98 * curve["probability"].max()
            ].max()
            curve = curve[(curve["loss_mw"] >= last_flat / 1.5) & (curve["probability"] > 0)]
            axes.step(
                curve["loss_mw"],
                curve["probability"],
                line,
                where="post",
                color=colour,
                label=label,
            )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="Load lost (MW)",
        ylabel="Probability of losing at least this",
    )
    if after is not None:
        axes.legend()


def accumulation(figure: Figure, risk: Risk) -> None:
    assert risk.accumulation is not None
    curves = [(k, curve) for k, curve in risk.accumulation.groupby("k") if curve["found"].any()]
    for axes, (k, curve) in zip(
        figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True
    ):
        axes.fill_between(
            curve["trials"],
            curve["lower"],
            curve["upper"].astype(float),
            color=BLUE,
            alpha=0.18,
            linewidth=0,
            label="Estimated number (Chao to RCP)",
        )
        axes.plot(curve["trials"], curve["found"], color=BLUE, label="Found by the trials")
        order = risk.by_order.get(int(str(k)))
        if order and order.weibull:
            axes.axhline(order.weibull, color=GREEN, linestyle=":", label="Weibull fit")
        if order and order.upper == order.found:
            axes.axhline(order.found, color=ORANGE, linestyle="--", label="All there are")
        axes.set(title=f"Minimal N-{k} sets", xlabel="Trials", ylim=(0, None))
        axes.legend(fontsize=8)


def iterations(figure: Figure, history: pd.DataFrame) -> None:
    cost, excess, cuts, time = figure.subplots(1, 4)
    rounds = history.index + 1
    for axes, column, title in (
        (cost, "objective", "Objective ($/h)"),
        (excess, "worst_excess_pu", "Worst excess (pu)"),
        (cuts, "cuts", "Cuts in the master"),
    ):
        axes.plot(rounds, history[column], "o-", color=BLUE, markersize=4, clip_on=False)
        axes.set_title(title)
    cost.ticklabel_format(axis="y", useOffset=False, style="plain")
    excess.set_yscale("symlog", linthresh=1e-4)
    excess.set_ylim(bottom=0)
    below = 0 * history["master_s"]
    for part, colour in (("master", BLUE), ("check", ORANGE), ("cuts", GREEN)):
        time.bar(rounds, history[f"{part}_s"], bottom=below, color=colour, label=part)
        below = below + history[f"{part}_s"]
    time.set(title="Time (s)", ylim=(0, 1.35 * below.max()))
    time.legend(fontsize=8)
    for axes in figure.axes:
        axes.set_xlabel("Round")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
