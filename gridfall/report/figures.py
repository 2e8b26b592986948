"""The report's charts, as SVG."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridfall.report.contents import Contents
from gridfall.risk.result import Risk

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#9aa3ad"

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gridfall",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
    "legend.frameon": False,
}


def draw_all(contents: Contents) -> dict[str, str]:
    """Each figure that the contents have data for, by name."""
    drawings: dict[str, Callable[[Figure], None]] = {}
    plan, risk = contents.mitigation, contents.risk
    if plan and plan.ranking["rsi_mw"].notna().any():
        drawings["rsi"] = lambda figure: _rsi(figure, plan.ranking, set(plan.lines["branch"]))
    if risk and risk.risk_mw:
        after = plan.risk_after if plan and plan.helped else None
        drawings["exceedance"] = lambda figure: _exceedance(figure, risk, after)
    if risk and risk.accumulation is not None and risk.accumulation["found"].any():
        drawings["accumulation"] = lambda figure: _accumulation(figure, risk)
    if (dispatch := plan.before if plan else contents.dispatch) and dispatch.iterations > 1:
        drawings["iterations"] = lambda figure: _iterations(figure, dispatch.history)
    return {name: as_svg(draw) for name, draw in drawings.items()}


def as_svg(draw: Callable[[Figure], None]) -> str:
    with matplotlib.rc_context(_STYLE):
        figure, text = Figure(figsize=(9, 3.6), layout="constrained"), io.StringIO()
        draw(figure)
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _rsi(figure: Figure, ranking: pd.DataFrame, limited: set[int]) -> None:
    axes, scored = figure.subplots(), ranking.dropna(subset="rsi_mw")
    shown = scored if len(scored) <= 30 else pd.concat([scored.head(25), scored.tail(5)])
    colours = [ORANGE if branch in limited else GREY for branch in shown["branch"]]
    axes.bar([str(branch) for branch in shown["branch"]], shown["rsi_mw"], color=colours)
    axes.axhline(0, color="black", linewidth=0.8)
    cut = "" if len(shown) == len(scored) else f": the best 25 and the worst 5 of {len(scored)}"
    axes.set(xlabel=f"Branch{cut}", ylabel="Fall in risk (MW)")
    axes.tick_params(axis="x", labelsize=8, labelrotation=90 * int(shown["branch"].max() > 999))
    axes.grid(axis="x", visible=False)


def _exceedance(figure: Figure, before: Risk, after: Risk | None) -> None:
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


def _accumulation(figure: Figure, risk: Risk) -> None:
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


def _iterations(figure: Figure, history: pd.DataFrame) -> None:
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
