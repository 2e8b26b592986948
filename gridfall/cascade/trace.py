"""One cascade in detail: the grid after each event, and frequency and voltage over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridfall.arrays import Complexes, Flags, Floats
from gridfall.cascade.result import NO_LOSS_MW, Cascade


class Step(NamedTuple):
    """The grid at one time in a cascade. Arrays are in the order of the case's rows.

    Attributes
    ----------
    time : float
        In seconds, or the stage in a simulator that has no clock.
    closed : array of bool
        By branch, whether it is still in service.
    flow_mva : array of float
        By branch, the size of its flow: in MVA, or in MW in a DC simulator.
    load_mva : array of complex
        By bus, the load that is still served, as MW + j Mvar.
    output_mw : array of float
        By unit, in MW.
    running : array of bool
        By unit, whether it still runs.
    lost_mw : mapping of str to float
        The MW lost so far, by cause.
    voltage_pu : array of float or None
        By bus, per unit, and 0 at a dead one. None in a DC simulator.

    Examples
    --------
    >>> import gridfall
    >>> last = gridfall.Relay(gridfall.load_case("case9")).trace([2, 3]).steps[-1]
    >>> int(last.closed.sum()), last.lost_mw["no supply"]
    (7, 90.0)
    """

    time: float
    closed: Flags
    flow_mva: Floats
    load_mva: Complexes
    output_mw: Floats
    running: Flags
    lost_mw: Mapping[str, float]
    voltage_pu: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """One cascade in detail, as a simulator's `trace` gives it.

    Attributes
    ----------
    cascade : Cascade
        What `run` gives for the same outages.
    steps : sequence of Step
        The grid before the outages, and after each event. Empty if the simulator keeps none.
    curves : pandas.DataFrame or None
        Over `time`, in `Ac` and `Dynamic`: `lowest_pu`, `mean_pu` and `highest_pu` of the live
        buses. In `Dynamic` also `frequency_hz` of the main island, `lowest_hz` and `highest_hz`.

    Examples
    --------
    >>> import gridfall
    >>> trace = gridfall.Relay(gridfall.load_case("case9")).trace([2, 3])
    >>> trace.timeline["event"].tolist()[:2]
    ['Branch 2 fails', 'Branch 3 fails']
    """

    cascade: Cascade
    steps: Sequence[Step] = ()
    curves: pd.DataFrame | None = None

    @property
    def timeline(self) -> pd.DataFrame:
        """Each event in order: its time, what happened, its cause, and any MW lost."""
        cascade, start = self.cascade, self.steps[1].time if self.steps else 0.0
        events = []
        for kind, rows in (("Branch", cascade.outages), ("Generator", cascade.generator_outages)):
            events += [(start, f"{kind} {row} fails", "initiating", np.nan) for row in rows]
        for kind, trips in (("Branch", cascade.trips), ("Generator", cascade.generator_trips)):
            events += [(time, f"{kind} {row} trips", cause, np.nan) for time, row, cause in trips]
        for before, step in pairwise(self.steps):
            for cause, mw in step.lost_mw.items():
                more = mw - before.lost_mw.get(cause, 0.0)
                if abs(more) > NO_LOSS_MW:
                    what = "Load is lost" if more > 0 else "Net load rises"
                    events.append((step.time, what, cause, more))
        table = pd.DataFrame(events, columns=["time", "event", "cause", "lost_mw"])
        return table.sort_values("time", kind="stable", ignore_index=True)


def voltage_range(voltage_pu: Floats) -> dict[str, float]:
    """Return the voltage columns of one row of a trace's curves, over the live buses."""
    live = voltage_pu[voltage_pu > 0] if voltage_pu.any() else np.array([np.nan])
    return {"lowest_pu": live.min(), "mean_pu": live.mean(), "highest_pu": live.max()}
