"""Recognise and migrate the folders of format 1.

Its manifest lists every option of its day, a digest of the case's MATPOWER matrices, and each
simulator's name. This module spells a study that way, so nothing in it may ever change.
"""

from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridfall.errors import warn
from gridfall.grid.data import Grid
from gridfall.io.cases.matrices import to_matrices
from gridfall.io.files import write_text
from gridfall.io.json import dumps, plain
from gridfall.io.store.checkpoints import Parts
from gridfall.io.store.contents import read_json
from gridfall.io.store.identity.digests import changed_fields, digest, fingerprint
from gridfall.io.store.identity.simulators import KnownSimulator
from gridfall.io.store.identity.study import Study
from gridfall.io.store.study_files import StudyFile
from gridfall.options import AcOptions, DynamicOptions, OpaOptions, StaticOptions

# The keys that follow from the grid, and so change if a file is read or dispatched in another way.
_GRID_KEYS = {"grid", "day", "probability"}

# The simulators that format 1 knew, with their default options.
_USUAL_OPTIONS = {
    "relay": None,
    "static": StaticOptions(),
    "opa": OpaOptions(),
    "dynamic": DynamicOptions(),
    "ac": AcOptions(),
}


def differences(study: Study, stored: Mapping[str, Any]) -> list[str]:
    """Return the keys in which a study differs from the one in a manifest of format 1."""
    if study.command != stored.get("command"):
        return ["command"]
    ours = _spelled(study)
    differing = {key for key in stored if key not in ours or not _agrees(ours[key], stored[key])}
    return sorted(differing | (ours.keys() - stored.keys() - _at_default(study)))


def why_it_differs(
    study: Study, request: StudyFile | None, stored: Mapping[str, Any], is_finished: bool
) -> str | None:
    """Return why a folder with no study file is this study's although it differs, if it is.

    Format 1 has a study file only from a command, and only once that has finished.
    """
    differing = set(differences(study, stored))
    grid = study.grid
    if study.command == "plan" and differing == {"steps"} and request is None:
        if (stored["steps"], study.settings["steps"]) == (10, 1):
            return "a plan from Python now searches one step in each hour, as the command does"
        return None
    if grid is None or not differing <= _GRID_KEYS or not differing & {"grid", "day"}:
        return None
    if any(each.name == "opa" for each in study.simulators.values()):
        unlimited = np.full(len(grid.branches), np.inf)
        unrated = grid.with_branches(normal_mva=unlimited, rate_b_mva=unlimited)
        if stored["grid"] == grid_digest(unrated):
            return "the case had no ratings, and now has"
    is_scaled = any(change.startswith("Demand is scaled") for change in grid.changes)
    if grid.embedded_mva is not None and (is_scaled or differing == {"day"}):
        return "embedded generation is no longer scaled with the load"
    # The dispatch of a later release may differ, if only in its last digit.
    if study.command == "risk" and request and "model" in request.options and not is_finished:
        return "its unfinished run had another operating point than this study has"
    return None


def migrate(folder: Path, study: Study) -> list[Path]:
    """Bring a folder's checkpoints up to format 2.

    Returns
    -------
    list of Path
        The checkpoints that cannot be told to come from this study's simulator.
    """
    if study.command == "sweep":
        return _migrate_points(folder, study)
    kept = [*folder.glob("checkpoint/*.parquet"), *Parts(folder, "hours").files()]
    own = [each for each in study.simulators.values() if each.code is not None]
    if not kept or not own:
        return []
    if own[0].binds_values and not (study.built and study.built.is_ours):
        return kept
    _warn_of_name(folder, study.built.name if study.built else own[0].name)
    return []


def _migrate_points(folder: Path, study: Study) -> list[Path]:
    """A point's key ends with its simulators, which format 2 spells in another way."""
    parts = Parts(folder, "points")
    unknown = []
    known_by_name = set()
    for path in parts.files():
        stored = read_json(path)
        try:
            *settings, used = stored["key"]
            known = {role: _identity(used[role], study.simulators.get(role)) for role in used}
        except (ValueError, KeyError, TypeError, AttributeError):
            continue  # It is reported as damaged if a sweep asks for it.
        if None in known.values():
            unknown.append(path)
            continue
        known_by_name |= {role for role, each in known.items() if each and "code" in each}
        key = [*settings, known]
        new_path = parts.path(key)
        if new_path is not None and new_path != path:
            write_text(new_path, dumps(stored | {"key": key}))
            path.unlink()
    for role in sorted(known_by_name):
        _warn_of_name(folder, role)
    return unknown


def _identity(stored: dict[str, Any], given: KnownSimulator | None) -> dict[str, Any] | None:
    """The identity of a simulator that format 1 stored, or None if that cannot be told."""
    if "code" in stored:  # A migration that was cut short has been here.
        return stored
    if given and given.code and not given.binds_values and _is_named(given, stored):
        return given.identity
    if stored["name"] not in _USUAL_OPTIONS:
        return None
    usual = plain(_fields(_USUAL_OPTIONS[stored["name"]]))
    return {key: value for key, value in stored.items() if key not in usual or value != usual[key]}


def _warn_of_name(folder: Path, name: str) -> None:
    warn(
        f"{folder} is from an earlier Gridfall, which knew the simulator {name} by its name alone. "
        "It resumes; if that simulator has changed since, choose another folder"
    )


def _spelled(study: Study) -> dict[str, Any]:
    """Return a study as a manifest of format 1 lists it."""
    if study.command == "risk":
        return _spelled_search(study)
    grid = study.grid
    facts = dict(study.facts)
    spelled: dict[str, Any] = {"command": study.command, **study.settings}
    if grid is None:
        log = facts["events"]
        events = digest(log.cascade, log.time, log.component, log.quiet.by_component)
        return spelled | {"events": events}
    spelled["grid"] = grid_digest(grid)
    if grid.outage_probability is not None:
        spelled["outage_rates"] = digest(grid.outage_probability)
    if grid.participation is not None:  # No folder of format 1 has any.
        spelled["participation"] = digest(grid.participation)
    if grid.coordinates is not None:
        spelled["coords"] = digest(grid.coordinates.x, grid.coordinates.y)
    if day := facts.get("day"):
        rules = digest(*day.rules[:5])  # Any later rule was not in format 1.
        facts["day"] = [day.name, day.hours, rules, *map(grid_digest, day.grids)]
    names = [each.name for each in study.simulators.values()]
    if study.command in ("plan", "compare"):
        spelled["simulator"] = study.simulators["simulator"]
    elif names and study.command != "sweep":
        spelled["simulator"] = names
        for each in study.simulators.values():
            spelled |= _fields(each.options)
    if study.command in ("plan", "compare", "sweep") or "dynamic" in names:
        spelled["dynamics"] = _machines_digest(grid)
    return spelled | facts


def _spelled_search(study: Study) -> dict[str, Any]:
    """Return a risk search as a manifest of format 1 lists it."""
    assert study.grid and study.built
    (options,) = study.options
    spelled = {"command": "risk", "grid": grid_digest(study.grid), "simulator": study.built.name}
    spelled |= {**study.built.settings, **changed_fields(options), "blackout": options.blackout}
    if study.built.name == "dynamic":
        spelled["dynamics"] = _machines_digest(study.grid)
    if options.method == "chemistry":
        return spelled | {"seed": options.seed, "scheme": options.scheme}
    if options.method == "sample":
        return spelled | {"seed": options.seed, "probability": study.facts["probabilities"]}
    return spelled


def _at_default(study: Study) -> set[str]:
    """Return the options at their defaults. A manifest may lack these, if they came later."""
    options = [*study.telling_options, *(each.options for each in study.simulators.values())]
    if study.built and study.built.is_ours:
        usual = plain(_fields(_USUAL_OPTIONS.get(study.built.name)))
        return {name for name, value in usual.items() if study.built.settings[name] == value}
    return {name for each in options if each for name in vars(each).keys() - changed_fields(each)}


def _agrees(ours: Any, stored: Any) -> bool:
    """Whether a value of ours is the stored one, given that later fields are at their defaults."""
    if isinstance(ours, KnownSimulator):
        return _is_named(ours, stored)
    if is_dataclass(ours) and isinstance(stored, dict):
        listed = all(_agrees(getattr(ours, name, ...), value) for name, value in stored.items())
        return listed and changed_fields(ours).keys() <= stored.keys()
    if isinstance(ours, list | tuple) and isinstance(stored, list):
        return len(ours) == len(stored) and all(map(_agrees, ours, stored))
    return bool(plain(ours) == stored)


def _is_named(simulator: KnownSimulator, stored: Any) -> bool:
    """Whether a simulator has the stored name and options."""
    if not isinstance(stored, dict) or stored.get("name") != simulator.name:
        return False
    listed = {key: value for key, value in stored.items() if key != "name"}
    options = simulator.options
    if options is None and simulator.code is None:
        options = _USUAL_OPTIONS.get(simulator.name)
    return not listed if options is None else _agrees(options, listed)


def _fields(options: Any) -> dict[str, Any]:
    return {} if options is None else dict(vars(options))


def grid_digest(grid: Grid) -> str:
    """Return the digest of every number in a case's MATPOWER matrices."""
    case = to_matrices(grid)
    return digest(case.base_mva, case.bus, case.gen, case.branch, case.gencost, case.dcline)


def _machines_digest(grid: Grid) -> str:
    given = () if grid.machines is None else np.nan_to_num(grid.machines, nan=-1.0)
    return fingerprint({"data": digest(given), "fuel": grid.generators.fuel})
