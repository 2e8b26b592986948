"""One cascade in detail: the grid after each event, and frequency and voltage over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.cascade.result import NO_LOSS_MW, Cascade


class Step(NamedTuple):
    """The grid at one time, in its own order."""

    time: float
    closed: Flags
    flow_mva: Floats
    load_mva: Complexes  # still connected
    output_mw: Floats
    running: Flags
    lost_mw: Mapping[str, float]  # so far, by cause
    voltage_pu: Floats | None = None  # 0 at a dead bus


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The first step is the grid before the outages."""

    cascade: Cascade
    steps: Sequence[Step] = ()
    curves: pd.DataFrame | None = None  # frequency and voltage, where the simulator has them

    @property
    def timeline(self) -> pd.DataFrame:
        """Each event in order: its time, what happened, its cause, and any MW lost."""
        cascade, start = self.cascade, self.steps[1].time if self.steps else 0.0
        rows = [(start, f"Branch {n} fails", "initiating", np.nan) for n in cascade.outages]
        rows += [
            (start, f"Generator {n} fails", "initiating", np.nan) for n in cascade.generator_outages
        ]
        for element, trips in (("Branch", cascade.trips), ("Generator", cascade.generator_trips)):
            rows += [(time, f"{element} {n} trips", cause, np.nan) for time, n, cause in trips]
        for before, step in zip(self.steps, self.steps[1:], strict=False):
            for cause, mw in step.lost_mw.items():
                if abs(more := mw - before.lost_mw.get(cause, 0.0)) > NO_LOSS_MW:
                    what = "Load is lost" if more > 0 else "Net load rises"
                    rows.append((step.time, what, cause, more))
        table = pd.DataFrame(rows, columns=["time", "event", "cause", "lost_mw"])
        return table.sort_values("time", kind="stable", ignore_index=True)


def voltage_range(voltage_pu: Floats) -> dict[str, float]:
    """Over the live buses: one row of a trace's curves."""
    live = voltage_pu[voltage_pu > 0] if voltage_pu.any() else np.array([np.nan])
    return {"lowest_pu": live.min(), "mean_pu": live.mean(), "highest_pu": live.max()}
