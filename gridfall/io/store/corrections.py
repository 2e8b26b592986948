"""The results that an earlier Gridfall got wrong, so that a folder which holds one is redone.

A change that corrects stored results adds a row to `CORRECTIONS`, with the next revision.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from gridfall.arrays import Flags
from gridfall.grid.capability import has_curve
from gridfall.grid.data import Grid
from gridfall.grid.fuels import idle_for_weather
from gridfall.io.store.identity.study import NO_AC_MODELS, Study
from gridfall.wording import AS_DEGREES, BY_CIRCUIT, BY_LENGTH, CONVERTED

_COLLAPSED_PU = 0.7  # No working grid has a lower voltage, so a case with one is stale.
END_SHUNTS_SINCE = 4  # the first revision whose grids know which shunts are a branch's
_ROUND_OFF_MW = 1e-3  # above what a solver's tolerance leaves of a margin


class Stored(NamedTuple):
    """One thing in a folder: its result, a part of a plan or sweep, or the blocks of a search."""

    study: Study
    grid: Grid
    data: Any  # as JSON; None for blocks

    def values(self, key: str) -> list[Any]:
        """Return the values of a key, at any depth of the data."""
        return [each[key] for each in _objects(self.data) if key in each]

    def words(self, key: str) -> set[str]:
        """Return those values of a key that are text."""
        return {value for value in self.values(key) if isinstance(value, str)}

    @property
    def simulators(self) -> set[str]:
        """The simulators that it rests on. A user's own may call any of ours."""
        if "running" in (self.data or ()):  # A day's schedule.
            return set()
        known = self.study.simulators
        if self.study.command == "criticality":
            return {"opa"}
        if self.study.command in ("sweep", "report"):
            names = self.words("simulator")
            return {"own" if name in known and known[name].code else name for name in names}
        return {"own" if each.code else each.name for each in known.values()}

    @property
    def is_ac(self) -> bool:
        """Whether it may rest on an AC power flow."""
        models = self.words("model") or {self.study.settings.get("model", "")}
        has_ac_model = bool(models.difference(NO_AC_MODELS))
        return has_ac_model or bool(self.simulators - {"relay", "static", "opa"})


class Correction(NamedTuple):
    """A fault that was corrected, and a test of whether a stored result may have it."""

    revision: int  # Folders of an earlier revision may hold the fault. Format 1 is revision 0.
    reason: str  # in words for the user
    touches: Callable[[Stored], bool]
    since: int = 0  # the first revision whose folders may hold it


def _ended_badly(stored: Stored) -> bool:
    return bool(stored.words("status") - {"optimal", "feasible"})


def _has_free_power(stored: Stored) -> bool:
    """A secure optimum stands, but the flow limits of a mitigation may have seemed out of reach."""
    if not stored.values("unmet_limits"):
        return False
    units = stored.grid.generators
    lowest_mw = np.nan_to_num(units.min_mw, neginf=0.0)
    return any(cost(mw + 1) <= cost(mw) for cost, mw in zip(units.cost, lowest_mw, strict=False))


def _has_tie_out_of_order(stored: Stored) -> bool:
    return any(
        first["branch"] > second["branch"] and isclose(first["rsi_mw"], second["rsi_mw"])
        for lines in stored.values("lines")
        if isinstance(lines, list)
        for first, second in pairwise(lines)
        if first.get("rsi_mw") and second.get("rsi_mw")
    )


def _has_embedded_generation(stored: Stored) -> bool:
    return stored.grid.embedded_mva is not None


def _may_run(stored: Stored) -> Flags:
    """The units in service or, where a commitment chooses among them, all."""
    units = stored.grid.generators
    if stored.study.command == "sweep" or stored.study.settings.get("margin") is not None:
        return np.ones(len(units), bool)
    return units.in_service


def _has_unlimited_source(stored: Stored) -> bool:
    commits = stored.study.settings.get("margin") is not None
    is_unlimited = stored.grid.generators.unlimited & _may_run(stored)
    return bool(is_unlimited.any() and (stored.simulators or commits))


def _has_dispatchable_load(stored: Stored) -> bool:
    is_load = stored.grid.generators.is_load & _may_run(stored)
    return bool(is_load.any() and (stored.simulators or stored.is_ac))


def _has_dc_transfer(stored: Stored) -> bool:
    lines = stored.grid.dc_lines
    return bool((lines.in_service & ((lines.sent_mw != 0) | (lines.received_mw != 0))).any())


def _loses_generators(stored: Stored) -> bool:
    settings = stored.study.settings
    listed = settings.get("contingencies") or ()
    return bool(settings.get("generator_outages")) or any("G" in str(c).upper() for c in listed)


def _has_pq_curve(stored: Stored) -> bool:
    return stored.is_ac and bool(has_curve(stored.grid.generators).any())


def _has_stale_voltages(stored: Stored) -> bool:
    from gridfall.powerflow.starts import has_stale_angles  # Slow to import.

    buses = stored.grid.buses
    is_collapsed = bool((buses.voltage_pu[buses.in_service] < _COLLAPSED_PU).any())
    return stored.is_ac and (is_collapsed or has_stale_angles(stored.grid))


def _regulates_remotely(stored: Stored) -> bool:
    return stored.is_ac and stored.grid.generators.regulated_bus is not None


def _has_joint_slack(stored: Stored) -> bool:
    from gridfall.grid.topology import joint_slack_buses  # Slow to import.

    return bool(joint_slack_buses(stored.grid).any())


def _has_singular_outage(stored: Stored) -> bool:
    return bool(stored.simulators) and _can_become_singular(stored.grid)


@lru_cache(maxsize=1)  # Each part of a folder asks about the same grid.
def _can_become_singular(grid: Grid) -> bool:
    from gridfall.powerflow.dc import is_regular, singular_outages  # Slow to import.

    return not is_regular(grid) or singular_outages(grid).size > 0


def _has_converted_weights(stored: Stored) -> bool:
    """Rates and places only weight a risk search, so its study stays the same when they change."""
    if stored.study.command != "risk" or stored.data is None:
        return False
    marks = CONVERTED, BY_LENGTH, BY_CIRCUIT, AS_DEGREES
    return any(mark in warning for warning in stored.grid.warnings for mark in marks)


def _lacks_margin(stored: Stored) -> bool:
    """A plan that has its margin, or runs every unit where it has not, was right all the same."""
    if stored.study.command != "plan" or not stored.values("running"):
        return False
    day, margin = stored.study.facts["day"], stored.study.settings["margin"]
    running = np.reshape(stored.values("running"), day.available.shape)
    if "hours" in stored.data:  # The result, and not its schedule.
        spare_mw = np.array([hour["margin_mw"] for hour in stored.data["hours"]], float)
    else:
        max_mw = np.array([grid.generators.max_mw for grid in day.grids])
        spare_mw = np.sum(max_mw - stored.data["output_mw"], axis=1, where=running & (max_mw > 0))
    wanted_mw = margin * np.array([grid.load_mw for grid in day.grids])
    has_idle_unit = (day.available & ~running).any(axis=1)
    return bool((has_idle_unit & (spare_mw < wanted_mw - _ROUND_OFF_MW)).any())


def _keeps_end_shunts(stored: Stored) -> bool:
    """They stayed in an AC dispatch's outages, and where a plan or a what-if opened a branch."""
    if stored.grid.branches.end_shunts_mva is None:
        return False
    if stored.study.command == "compare" or stored.study.settings.get("planned_outages"):
        return True
    return bool(stored.words("model").difference(NO_AC_MODELS)) or (
        stored.study.command != "sweep" and stored.study.loses_end_shunts
    )


def _has_idle_weather(stored: Stored) -> bool:
    """A plan never started such a unit without a table of its output."""
    settings = stored.study.settings
    commits = settings.get("margin") is not None or settings.get("recommit")
    commits = commits or any(margin is not None for margin in stored.values("margin"))
    return bool(stored.study.command != "plan" and commits and idle_for_weather(stored.grid).any())


CORRECTIONS = (
    Correction(1, "a dispatch that did not succeed may now end differently", _ended_badly),
    Correction(1, "free or negative costs no longer weaken a flow limit", _has_free_power),
    Correction(1, "lines that tie in a ranking now go by row", _has_tie_out_of_order),
    Correction(1, "embedded generation no longer cancels load", _has_embedded_generation),
    Correction(1, "an unlimited source now follows the load", _has_unlimited_source),
    Correction(1, "dispatchable loads are now modelled as loads", _has_dispatchable_load),
    Correction(1, "a DC line now feeds the island that it ends in", _has_dc_transfer),
    Correction(1, "only units with headroom now pick up for a lost one", _loses_generators),
    Correction(1, "units now keep to their PQ curves", _has_pq_curve),
    Correction(1, "a power flow no longer starts from stale voltages", _has_stale_voltages),
    Correction(1, "reactances that cancel no longer give false flows", _has_singular_outage),
    Correction(2, "plants now hold the voltage of the bus that they regulate", _regulates_remotely),
    Correction(2, "several slack buses in an island now hold their angles", _has_joint_slack),
    Correction(2, "the units of outage rates and coordinates are now read", _has_converted_weights),
    Correction(3, "a day's commitment now keeps its margin", _lacks_margin, since=1),
    Correction(4, "idle wind and solar no longer start at their nameplate", _has_idle_weather),
    Correction(END_SHUNTS_SINCE, "a branch now takes its end shunts with it", _keeps_end_shunts),
)


def latest_revision() -> int:
    """Return the revision of the results that this Gridfall computes."""
    return max(correction.revision for correction in CORRECTIONS)


def reasons_to_redo(study: Study, data: Any, revision: int) -> list[str]:
    """Return why something that a folder of this revision holds is out of date, if it is."""
    if study.grid is None:
        return []
    stored = Stored(study, study.grid, data)
    due = [each for each in CORRECTIONS if each.since <= revision < each.revision]
    return [correction.reason for correction in due if correction.touches(stored)]


def _objects(data: Any) -> Iterator[Mapping[str, Any]]:
    """Yield every JSON object in some data, at any depth."""
    if isinstance(data, Mapping):
        yield data
        data = list(data.values())
    if isinstance(data, list):
        for item in data:
            yield from _objects(item)
