"""Cascades as JSON and as tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gridfall.cascade.protocol import Cascade, Trip
from gridfall.io.folders import write_result
from gridfall.io.tables import write_table


def summary(cascade: Cascade) -> dict[str, Any]:
    return {
        "outages": cascade.outages,
        "lost_mw": cascade.lost_mw,
        "direct_mw": cascade.direct_mw,
        "cascading_mw": cascade.cascading_mw,
        "trips": [trip._asdict() for trip in cascade.trips],
        "generator_trips": [trip._asdict() for trip in cascade.generator_trips],
        "islands": [island._asdict() for island in cascade.islands],
    }


def write_cascades(cascades: Sequence[Cascade], folder: Path, data: Mapping[str, Any]) -> None:
    numbered = list(enumerate(cascades, 1))
    rows = [
        (n, ",".join(map(str, c.outages)), c.lost_mw, c.direct_mw, len(c.trips), len(c.islands))
        for n, c in numbered
    ]
    columns = ["cascade", "outages", "lost_mw", "direct_mw", "trips", "islands"]
    write_table(folder / "cascades.csv", pd.DataFrame(rows, columns=columns))
    trips = [(n, *trip) for n, cascade in numbered for trip in cascade.trips]
    write_table(folder / "trips.csv", pd.DataFrame(trips, columns=["cascade", *Trip._fields]))
    write_result(folder, data)
