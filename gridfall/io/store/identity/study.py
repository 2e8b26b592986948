"""What makes two studies the same."""

from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from gridfall.events import EventLog
from gridfall.grid.data import Grid
from gridfall.grid.schedule import Day
from gridfall.io.json import plain
from gridfall.io.store.identity import digests
from gridfall.io.store.identity.digests import changed_fields, content_digest, fingerprint
from gridfall.io.store.identity.simulators import KnownSimulator, identify, is_ours
from gridfall.options import DispatchOptions, MitigationOptions
from gridfall.options.names import FORMULATIONS, SECURED
from gridfall.options.reading import words

SomeOptions = TypeVar("SomeOptions")

# Fields of the Grid that come from files of their own, by the options that name those files.
_SIDE_FILES = {
    "coordinates": "coords",
    "outage_probability": "outage_rates",
    "machines": "dynamics",
    "participation": "participation",
}
_WEIGHTS = ("coordinates", "outage_probability")  # They give probabilities, not losses.
# These options only turn a risk into events, energy and cost, unless a mitigation acts on them.
_UNITS = ("voll", "repair_hours", "restoration_hours")
NO_AC_MODELS = ("", "proportional", "dcopf", "sc-dcopf")
_ONLY_ASSESS = ("risk", "sweep", "compare", "upgrade")


class BuiltSimulator(NamedTuple):
    """How a simulator calls itself once it is built on the grid."""

    name: str
    settings: Mapping[str, Any]
    is_ours: bool


@dataclass(frozen=True, eq=False)
class Study:
    """All that decides the results in a folder. Build one with `study_of`."""

    command: str
    grid: Grid | None = None
    options: tuple[Any, ...] = ()  # dataclasses
    facts: Mapping[str, Any] = field(default_factory=dict)  # whatever else decides the results
    simulators: Mapping[str, KnownSimulator] = field(default_factory=dict)  # by their roles
    built: BuiltSimulator | None = None  # of a risk search
    formerly: "Study | None" = None  # the same as a "report", which is known by its result alone

    def get(self, kind: type[SomeOptions]) -> SomeOptions:
        """Return the study's options of one class."""
        return next(each for each in self.options if isinstance(each, kind))

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every option by its name, also those at their defaults."""
        return {name: value for each in self.telling_options for name, value in vars(each).items()}

    @cached_property
    def telling_options(self) -> tuple[Any, ...]:
        """The options, without one that only finds a better plan and so leaves the study as it is.

        A folder that `study` wrote before it had `optimise` is then still its own.
        """
        if self.command != "mitigate":
            return self.options
        return tuple(
            replace(each, optimise=False) if isinstance(each, MitigationOptions) else each
            for each in self.options
        )

    @cached_property
    def identity(self) -> dict[str, Any]:
        """As JSON: what two studies share if one's results can serve the other."""
        if self.command == "report":
            return {"command": self.command, "result": fingerprint(self.facts["result"])}
        entries = [("command", self.command), *self._grid_entries().items(), *self.facts.items()]
        for each in self.telling_options:
            entries += changed_fields(each).items()
        if self.command != "sweep":  # Each of its points names its own simulators.
            for role, simulator in self.simulators.items():
                entries += [(f"{role}.{key}", value) for key, value in simulator.identity.items()]
        entries = [(key, value) for key, value in entries if key not in self.serves_any]
        identity = {key: as_json(value) for key, value in entries}
        assert len(identity) == len(entries), "two parts of a study have the same name"
        return _respelled(identity)

    @property
    def serves_any(self) -> tuple[str, ...]:
        """The options of which the study's folder serves any value."""
        return _UNITS if self.command in _ONLY_ASSESS else ()

    def differences(self, stored: Mapping[str, Any]) -> list[str]:
        """Return the keys in which a stored identity of format 2 is another study's."""
        ours, theirs = self.identity, _respelled(stored)
        differing = {key for key in {*ours, *theirs} if ours.get(key, ...) != theirs.get(key, ...)}
        for key, value in {"grid": self._case, "day": self.facts.get("day")}.items():
            if key in differing and theirs.get(key) == content_digest(value, digests.FIRST_LABELS):
                differing.remove(key)
        return sorted(differing)

    @property
    def _case(self) -> Grid | None:
        """The grid without what its side files give."""
        absent: dict[str, Any] = dict.fromkeys(_SIDE_FILES)
        return None if self.grid is None else replace(self.grid, **absent)

    def _grid_entries(self) -> dict[str, str]:
        """Return a digest of the case and one of each side file, so that a refusal can name it."""
        if self.grid is None:
            return {}
        entries = {"grid": content_digest(self._case)}
        for name, option in _SIDE_FILES.items():
            value = getattr(self.grid, name)
            if value is not None and not self._only_weights(name):
                entries[option] = content_digest(value)
        if self.loses_end_shunts:
            entries["line_shunts"] = content_digest(self.grid.branches.end_shunts_mva)
        is_priced = self.settings.get("voll") is not None and not self.serves_any
        if is_priced and self.grid.repair_hours is not None:
            entries["outage_durations"] = content_digest(self.grid.repair_hours)
        return entries

    @property
    def loses_end_shunts(self) -> bool:
        """Whether it may check an AC dispatch against a branch that takes shunts with it."""
        if self.grid is None or self.grid.branches.end_shunts_mva is None:
            return False
        return self.command == "sweep" or self.settings.get("model", "") not in NO_AC_MODELS

    def _only_weights(self, name: str) -> bool:
        """A risk search keeps losses, which it can weight anew unless its simulator reads these."""
        is_read = any(name in each.reads for each in self.simulators.values())
        return self.command == "risk" and name in _WEIGHTS and not is_read


def study_of(
    command: str,
    grid: Grid | None,
    *options: Any,
    simulators: Mapping[str, Any] | None = None,
    **facts: Any,
) -> Study:
    """Describe a study.

    Parameters
    ----------
    command
        The kind of study.
    grid
        Its grid, of which every field counts but the labels.
    *options
        Dataclasses, of which every field counts that is not at its default. `RunOptions` changes
        no result, and is not among them.
    simulators
        Each simulator's class or factory, by its role.
    **facts
        Whatever else decides the results: plain data, dataclasses, a day or an event log.
    """
    known = {role: identify(factory) for role, factory in (simulators or {}).items()}
    for each in options:
        if isinstance(each, DispatchOptions):
            facts |= formulation_identity(each.model)
    return Study(command, grid, options, facts, known)


def formulation_identity(model: str) -> dict[str, Any]:
    """Identify a user's formulation by its code. For one of ours, the model's name says it all."""
    formulation = FORMULATIONS.get(model.removeprefix(SECURED))
    return {"formulation": identify(formulation).code} if isinstance(formulation, type) else {}


def with_built(study: Study, simulator: Any, name: str, settings: Mapping[str, Any]) -> Study:
    """Add the name and settings of a risk search's simulator, by which format 1 knows it."""
    return replace(study, built=BuiltSimulator(name, plain(settings), is_ours(type(simulator))))


def _respelled(identity: Mapping[str, Any]) -> dict[str, Any]:
    """Spell any contingencies as the commands do, so that "g4, 7" is "7,G4"."""
    if "contingencies" not in identity:
        return dict(identity)
    sets = [dict.fromkeys(words(str(each).upper())) for each in identity["contingencies"]]
    spelled = [",".join(sorted(each, key=_kind_of_element)) for each in sets]
    return {**identity, "contingencies": spelled}


def _kind_of_element(word: str) -> int:
    """Branches come first, then generators, then shunts."""
    return {"G": 1, "S": 2}.get(word[0], 0)


def as_json(value: Any) -> Any:
    """Return a value as JSON data, in which a dataclass has only what is not at its default."""
    if isinstance(value, Day | EventLog):
        return content_digest(value)
    if is_dataclass(value):
        return {name: as_json(item) for name, item in changed_fields(value).items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return plain(value)
