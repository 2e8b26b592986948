from pathlib import Path
from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, command
from gridfall.cli.commands import learn
from gridfall.options import RiskOptions

Simulate = Annotated[
    int | None, typer.Option(min=1, max=100_000_000, help="Simulate so many cascades on the graph.")
]
GraphMl = Annotated[Path | None, typer.Option(help="Write the graph as GraphML.")]
Beside = Annotated[
    str | None, typer.Option(help="The log's grid, to draw the graph beside it in the report.")
]

_FIT = flags.FIT.only("gap_s", "pooled", "initial_probability", "reduction")


@command(_FIT, flags.LOG, flags.GRID.only("coords"), flags.RISK.only("seed"), flags.RUN.only("out"))
def influence(
    given: flags.Given,
    events: learn.Events,
    simulate: Simulate = None,
    graphml: GraphMl = None,
    case: Beside = None,
) -> Answer:
    """Learn which outages lead to which, and which components to upgrade."""
    import numpy as np
    from scipy.special import ndtri

    from gridfall.io.graphml import write_graphml
    from gridfall.risk.statistics.interval import CONFIDENCE

    grid = None if case is None else steps.load(case, given)
    graph = gridfall.influence_graph(*learn.read("influence", events, given))
    data, sizes = graph.summary(), None
    lines = [*graph.log.notes, graph.finding, *text.table(graph.components)]
    if simulate is not None:
        sizes = graph.simulate(simulate, given.options(RiskOptions).seed)
        error = ndtri((1 + CONFIDENCE) / 2) * sizes.std() / np.sqrt(simulate)
        data["simulated"] = {
            "mean_size": sizes.mean(),
            "mean_size_interval": (sizes.mean() - error, sizes.mean() + error),
            "distribution": np.bincount(sizes)[1:] / simulate,
        }
        lines.append(
            f"On the graph: mean size {sizes.mean():.4g} ± {error:.2g}, largest {sizes.max()}"
        )
    if graphml is not None:
        write_graphml(graphml, graph.components, graph.influences())
    answer = Answer(data, lines, "" if graph.is_stable else graph.finding)
    return steps.with_report(answer, graph, given.get("out"), grid=grid, simulated=sizes)
